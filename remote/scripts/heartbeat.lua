-- Reports where the partition stands, and who else uses it.
--
-- ARGV[2]  the caller's partition count
-- ARGV[3]  milliseconds for which the caller counts as present
-- ARGV[4]  the departed rivals that the caller has cleared up after
-- ARGV[5]  milliseconds that a new server takes to settle
-- ARGV[6]  the staleness bound in milliseconds
--
-- Replies with a present rival's count or 0, the departed rivals, and the filter's
-- life. The flag says that the server is settling.

-- The first command is a write that a replica or a full server refuses.
local counts = prefix .. 'counts'
local present = tonumber(force('HGET', counts, ARGV[2]) or 0) or 0
redis.call('HSET', counts, ARGV[2], int(math.max(millis() + ARGV[3], present)))
redis.call('PEXPIRE', counts, RECORD_LIFE)

open(true)
redis.call('PEXPIRE', record, RECORD_LIFE)
redis.call('PEXPIRE', prefix .. 'tags', RECORD_LIFE)
if anonymous then redis.call('PEXPIRE', prefix .. 'receipts', RECORD_LIFE) end

-- No node has been here for a bound. One that deferred a write meanwhile may
-- never replay it, and the filter would then deny its row.
if millis() - (present - ARGV[3]) > tonumber(ARGV[6]) then redis.call('DEL', prefix .. 'filter', prefix .. 'filter-next') end

if settling and math.abs(millis() - settling) >= tonumber(ARGV[5]) then
  redis.call('HDEL', record, 'settling')
  settling = nil
end

local rival, departed = 0, {}
local all = redis.call('HGETALL', counts)
for i = 1, #all, 2 do
  local count, seen = all[i], '[' .. all[i] .. ' ' .. all[i + 1] .. ']'
  if count ~= ARGV[2] then
    if (tonumber(all[i + 1]) or 0) >= millis() then
      rival = tonumber(count) or 0
    elseif string.find(ARGV[4], seen, 1, true) then
      redis.call('HDEL', counts, count)
    else
      departed[#departed + 1] = seen
    end
  end
end
table.sort(departed)
add(rival, table.concat(departed), redis.call('PTTL', prefix .. 'filter'))
return answer(settling)
