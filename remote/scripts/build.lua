-- One step in building the Bloom filter. From the start of a build, writes set
-- their bits in "filter-next". Its finish merges those with the builder's bits, and
-- puts the result to use as "filter".
--
-- If "filter" still has long to live, the build is due only because it lacks the
-- caller's listing. The build then takes its size and is added to it, so that the nodes
-- of other deploys can go on believing it.
--
-- Takes from record.lua: int, millis, micros, callFixingType, readPartition,
-- checkHistory, newReply, addItem, finish.
-- Takes from bloom.lua: BLOOM_HEADER, openBloom.
-- Takes from listing.lua: parseListing.
--
-- Replies with 1 if the step was taken, or 0 if the build is not the caller's. A
-- start also returns the token for the later steps. That is the caller's with the
-- time added, so that a delayed copy of the start cannot revive a build that was ended.
-- After the token comes the build's size, as "hashes bits".

local recordKey = KEYS[1]
local claims = ARGV[1]
local listingText = ARGV[2] -- see parseListing
local step = ARGV[3] -- "start", "take-over" (start even if another build runs), "extend", "finish" or "abandon"
local header = ARGV[4] -- "1 hashes bits token"
local life = ARGV[5] -- milliseconds that the build, or the finished filter, lives
local mayAdd = ARGV[6] == 'may-add' -- or "replace", for a build that is to start the filter afresh
local bitmap = ARGV[7] -- only to finish: the builder's bits, after an empty header

local part, reply = readPartition(recordKey), newReply()
checkHistory(part, claims, 'reading')

local liveKey, nextKey = part.prefix .. 'filter', part.prefix .. 'filter-next'
local listing = parseListing(part, listingText)
local bits, token = match(header, '^1 %d+ (%d+) (%w+)')
local bloom = openBloom(nextKey)
local isCallers = bloom and string.sub(bloom.token, 1, #token) == token

-- Returns the live filter, if the build is to be added to it.
local function filterToAddTo()
  local live = mayAdd and listing and openBloom(liveKey)
  return live and call('PTTL', liveKey) >= listing.ttl / 2 and live
end

-- A Clear whose transaction is open may stand for rows that the builder's scan would miss.
local clearPending = callFixingType('ZCOUNT', part.prefix .. 'writing-all', int(millis()), '+inf') > 0

if clearPending and step ~= 'abandon' then
  addItem(reply, 0)
elseif step == 'take-over' or step == 'start' and (isCallers or not bloom) then
  if not isCallers then
    local live = filterToAddTo()
    if live then header, bits = format('1 %d %d %s', live.hashes, live.bits, token), live.bits end
    call('SET', nextKey, format('%-48s', header .. 'T' .. int(micros)), 'PX', life)
    call('SETBIT', nextKey, int(BLOOM_HEADER * 8 + bits - 1), 0) -- grows the key to its full length
    bloom = openBloom(nextKey)
    -- An Update that is open now may commit its row after the builder's scan has passed it.
    local markedKeys = callFixingType('ZRANGEBYSCORE', part.prefix .. 'writers', int(millis()), '+inf')
    for _, name in ipairs(markedKeys) do bloom.add(name) end
  end
  addItem(reply, 1, bloom.token, format('%d %d', bloom.hashes, bloom.bits))
elseif not isCallers then
  addItem(reply, 0)
elseif step == 'extend' then
  addItem(reply, call('PEXPIRE', nextKey, life))
elseif step == 'abandon' then
  addItem(reply, call('DEL', nextKey))
else -- finish
  local live, liveLife = filterToAddTo(), life
  if live and live.hashes == bloom.hashes and live.bits == bloom.bits then
    -- The live filter keeps its header and its end. It has had the writes since the start too.
    liveLife = int(call('PTTL', liveKey))
    call('SET', nextKey, bitmap, 'PX', life)
  else
    live = bloom
    call('SET', liveKey, bitmap, 'PX', life)
  end
  call('BITOP', 'OR', liveKey, liveKey, nextKey)
  call('DEL', nextKey)
  addItem(reply, call('PEXPIRE', liveKey, liveLife))
  if listing then call('SET', listing.listedKey, live.token, 'PX', life) end
end
return finish(part, reply, false)
