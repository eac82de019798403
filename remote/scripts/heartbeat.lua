-- A heartbeat: reports the partition's position, keeps its keys from expiring, and
-- tells the caller of the other nodes.
--
-- Takes from record.lua: RECORD_LIFE, int, millis, callFixingType, readPartition,
-- checkHistory, newReply, addItem, finish.
-- Takes from bloom.lua: openBloom.
-- Takes from listing.lua: parseListing, believedFor.
-- Takes from roster.lua: report.
--
-- Replies with one item. The flag says that the server is settling. The item's fields are:
--   another partition count that is in use, or 0
--   the counts that are no longer in use, each as "[count expiry]"
--   "filter now anonymous age complete ": for how long the caller may believe the
--   filter; Redis's clock; 1 if the server has no known id; and what report returns

local recordKey = KEYS[1]
local claims = ARGV[1]
local ownCount = ARGV[2] -- the caller's partition count
local countLife = tonumber(ARGV[3]) -- milliseconds for which this heartbeat keeps that count in use
local clearedAfter = ARGV[4] -- departed counts from an earlier reply, once the caller has cleared the cache
local settleTime = tonumber(ARGV[5]) -- milliseconds for which a new server is not read
local bound = tonumber(ARGV[6]) -- the staleness bound in milliseconds
local listingText = ARGV[7] -- see parseListing
local node = ARGV[8] -- the caller's id
local cleanAt = tonumber(ARGV[9]) -- see report; empty in a partition that keeps no roster

local part, reply = readPartition(recordKey), newReply()
local prefix, now = part.prefix, millis()
local nowText = int(now)

local countsKey = prefix .. 'counts'
local counts = callFixingType('HGETALL', countsKey)
local ownCountExpiry = 0
for i = 1, #counts, 2 do
  if counts[i] == ownCount then ownCountExpiry = tonumber(counts[i + 1]) or 0 end
end

-- The first write is an HSET, which a replica or a full server refuses. The
-- heartbeat then fails, as it should on a server that cannot take writes.
call('HSET', countsKey, ownCount, int(math.max(now + countLife, ownCountExpiry)))
call('DEL', KEYS[2]) -- so that a heartbeat needs every command that a Clear does

checkHistory(part, claims, 'identifying')

-- Of all the nodes' heartbeats, only the first in each second renews the keys.
local lastHeartbeat = ownCountExpiry - countLife
if lastHeartbeat - lastHeartbeat % 1000 ~= now - now % 1000 then
  call('PEXPIRE', countsKey, RECORD_LIFE)
  call('PEXPIRE', part.record, RECORD_LIFE)
  call('PEXPIRE', prefix .. 'tags', RECORD_LIFE)
end

-- If no node has been here for a bound, one may have deferred a write that it will
-- never replay. The filters would then rule out its row, so they are deleted.
if now - lastHeartbeat > bound then call('DEL', prefix .. 'filter', prefix .. 'filter-next') end

-- A listing holds only while some node that uses it is running. Whatever ran in
-- between had no filter, or another, and need not have reported its new rows.
local listing = parseListing(part, listingText)
if listing then
  callFixingType('ZREMRANGEBYSCORE', listing.nodesKey, '-inf', int(now - bound - 1))
  if call('ZCARD', listing.nodesKey) == 0 then call('DEL', listing.listedKey) end
  call('ZADD', listing.nodesKey, nowText, node)
  call('PEXPIRE', listing.nodesKey, countLife)
end

if part.settling and math.abs(now - part.settling) >= settleTime then
  call('HDEL', part.record, 'settling')
  part.settling = false
end

-- Nodes with another count wrote to other partitions than the caller reads. So a
-- count that has expired is reported until some caller has cleared the cache for it.
local otherCount, departed = 0, {}
for i = 1, #counts, 2 do
  local count, expiry = counts[i], counts[i + 1]
  if count ~= ownCount then
    local entry = '[' .. count .. ' ' .. expiry .. ']'
    if (tonumber(expiry) or 0) >= now then
      otherCount = tonumber(count) or 0
    elseif string.find(clearedAfter, entry, 1, true) then
      call('HDEL', countsKey, count)
    else
      departed[#departed + 1] = entry
    end
  end
end
table.sort(departed)
local bloom = openBloom(prefix .. 'filter')
local age, complete = 0, false
if cleanAt then age, complete = report(part, node, cleanAt, bound, settleTime, nowText) end
addItem(reply, otherCount, table.concat(departed), (bloom and int(believedFor(listing, bloom)) or '0') .. ' ' .. nowText
  .. (part.shared.anonymous and ' 1 ' or ' 0 ') .. int(age) .. (complete and ' 1 ' or ' 0 '))
return finish(part, reply, part.settling)
