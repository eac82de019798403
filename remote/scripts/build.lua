-- One step in building the Bloom filter. From the start of a build, writes set
-- their bits in "filter-next". Its finish merges those with the builder's bits, and
-- puts the result to use as "filter".
--
-- Takes from record.lua: int, micros, millis, callFixingType, readPartition,
-- checkHistory, IDENTIFY_IF_LOST, newReply, addItem, finish.
-- Takes from bloom.lua: BLOOM_HEADER, openBloom, bloomAdd.
--
-- Replies with 1 if the step was taken, or 0 if the build is not the caller's. A
-- start also returns the token for the later steps. That is the caller's with the
-- time added, so that a delayed copy of the start cannot revive a build that was ended.

local recordKey = KEYS[1]
local claims = ARGV[1]
local step = ARGV[2] -- "start", "take-over" (start even if another build runs), "extend", "finish" or "abandon"
local header = ARGV[3] -- "1 hashes bits token"
local life = ARGV[4] -- milliseconds that the build, or the finished filter, lives
local bitmap = ARGV[5] -- only to finish: the builder's bits, after an empty header

local part, reply = readPartition(recordKey), newReply()
checkHistory(part, claims, IDENTIFY_IF_LOST)

local nextKey = part.prefix .. 'filter-next'
local bits, token = string.match(header, '^1 %d+ (%d+) (%w+)')
local bloom = openBloom(nextKey)
local isCallers = bloom and string.sub(bloom.token, 1, #token) == token

-- A Clear whose transaction is open may stand for rows that the builder's scan would miss.
local clearPending = callFixingType('ZCOUNT', part.prefix .. 'writing-all', int(millis()), '+inf') > 0

if clearPending and step ~= 'abandon' then
  addItem(reply, 0)
elseif step == 'take-over' or step == 'start' and (isCallers or not bloom) then
  if not isCallers then
    redis.call('SET', nextKey, string.format('%-48s', header .. 'T' .. int(micros())), 'PX', life)
    redis.call('SETBIT', nextKey, int(BLOOM_HEADER * 8 + bits - 1), 0) -- grows the key to its full length
    bloom = openBloom(nextKey)
    -- An Update that is open now may commit its row after the builder's scan has passed it.
    local markedKeys = callFixingType('ZRANGEBYSCORE', part.prefix .. 'writers', int(millis()), '+inf')
    for _, name in ipairs(markedKeys) do bloomAdd(bloom, name) end
  end
  addItem(reply, 1, bloom.token)
elseif not isCallers then
  addItem(reply, 0)
elseif step == 'extend' then
  addItem(reply, redis.call('PEXPIRE', nextKey, life))
elseif step == 'abandon' then
  addItem(reply, redis.call('DEL', nextKey))
else -- finish
  local liveKey = part.prefix .. 'filter'
  redis.call('SET', liveKey, bitmap, 'PX', life)
  redis.call('BITOP', 'OR', liveKey, liveKey, nextKey)
  redis.call('DEL', nextKey)
  addItem(reply, redis.call('PEXPIRE', liveKey, life))
end
return finish(part, reply, false)
