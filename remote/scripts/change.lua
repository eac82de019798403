-- What a write does in Redis, for a key, a tag and a Clear.
--
-- Takes from record.lua: RECORD_LIFE, TAG_LAG_RETENTION, int, micros, millis,
-- callFixingType, recordField, checkHistory, IDENTIFY_ALWAYS.
-- Takes from bloom.lua: openBloom, bloomAdd.

local MAX_TAGS = 10000 -- members of "tags"
local MAX_RECEIPTS = 10000 -- members of "receipts"

-- Milliseconds that a written version key lives, unless a stored value extends it.
-- Its expiry is safe: a value with no version key is a miss.
local VERSION_LIFE = 60000

-- Checks the partition's history, and returns the table that the functions below
-- take as `writer`.
local function startWriting(part, claims, channelPrefix, slot, schema, replicaLag)
  -- A server that is out of memory runs a script whole if its first write is a DEL.
  -- A write must get through even then, or the old value would be back once there is room.
  redis.call('DEL', part.prefix .. 'guard')
  checkHistory(part, claims, IDENTIFY_ALWAYS)
  return {
    part = part,
    channelPrefix = channelPrefix,
    slot = slot,
    schema = schema,
    replicaLag = replicaLag,
    messages = {}, -- { channel, payload } for each write so far
    blooms = false, -- the filters that exist, once a write to a key has looked
  }
end

-- Gives a write the next seq, and queues its message for publish.
local function takeSeq(writer, op, name)
  local part = writer.part
  part.seq = redis.call('HINCRBY', part.record, 'seq', 1)
  local payload = string.format('1 %s %d %d %d %d %d', op, writer.slot, part.epoch, part.term, part.seq, micros())
  writer.messages[#writer.messages + 1] = { writer.channelPrefix .. name, payload }
end

-- Leaves the caller's receipt, publishes the messages, and returns whether Redis
-- refused one. Call it after all the writes: a script that fails is not rolled back,
-- and no node may hear of a write that was only half made.
local function publish(writer)
  local part = writer.part
  if part.usesReceipts and part.node then
    local key = part.prefix .. 'receipts'
    local isNew = callFixingType('ZADD', key, int(part.seq), part.node) == 1
    if isNew then redis.call('ZREMRANGEBYRANK', key, 0, -MAX_RECEIPTS - 1) end
    redis.call('PEXPIRE', key, RECORD_LIFE)
  end
  local refused = false
  for _, message in ipairs(writer.messages) do
    refused = type(redis.pcall('PUBLISH', message[1], message[2])) == 'table' or refused
  end
  return refused
end

-- Keeps a member for at least `life` milliseconds in a sorted set that is scored by
-- expiry, and drops the members that have expired.
local function addExpiring(key, member, life)
  callFixingType('ZREMRANGEBYSCORE', key, '-inf', int(millis()))
  local ends = math.max(millis() + life, tonumber(redis.call('ZSCORE', key, member) or 0))
  redis.call('ZADD', key, int(ends), member)
  redis.call('PEXPIRE', key, int(math.max(life, redis.call('PTTL', key))))
end

-- Sets a field of the record to `value`, unless it is greater already.
local function raiseField(part, name, value)
  if value > recordField(part, name) then redis.call('HSET', part.record, name, int(value)) end
end

-- Marks a key as being changed in the database. The key also goes into "writers",
-- which is where a filter build finds the marked keys.
local function addMark(part, name, token, life)
  addExpiring(part.prefix .. 'writing:' .. name, token, life)
  addExpiring(part.prefix .. 'writers', name, life)
end

-- Records that for `lag` milliseconds a load may still return the old row of a key
-- ("k" and its name) or of a tag ("t" and its hex). See isLagging in value.lua.
local function addLagging(part, member, lag, retention)
  if lag == 0 then return end
  local key = part.prefix .. 'lagging'
  -- An empty set may have been evicted. Adding to it would hide that, so every key
  -- counts as lagging for as long as the lost members could have mattered.
  if callFixingType('ZCARD', key) == 0 then raiseField(part, 'lag_all', recordField(part, 'lag_some')) end
  raiseField(part, 'lag_some', millis() + lag)
  addExpiring(key, member, lag + retention)
end

-- Voids a key's value and its lease. The version key lives `extraLife` milliseconds
-- longer than usual.
local function writeKey(writer, op, name, extraLife)
  local part, prefix = writer.part, writer.part.prefix
  redis.call('DEL', prefix .. 'value:' .. writer.schema .. ':' .. name, prefix .. 'lease:' .. name)
  -- The write may have created the row, so no filter may go on ruling it out.
  writer.blooms = writer.blooms or { live = openBloom(prefix .. 'filter'), next = openBloom(prefix .. 'filter-next') }
  for _, bloom in pairs(writer.blooms) do bloomAdd(bloom, name) end
  takeSeq(writer, op, name)
  redis.call('SET', prefix .. 'version:' .. name, int(part.seq), 'PX', int(extraLife + VERSION_LIFE))
  addLagging(part, 'k' .. name, writer.replicaLag, 0)
end

local function toHex(text)
  local digits = {}
  for i = 1, #text do digits[i] = string.format('%02x', string.byte(text, i)) end
  return table.concat(digits)
end

-- Voids every value that has a tag. A tag missing from "tags" counts as written at
-- tag_floor, so that field rises whenever the set loses members.
local function writeTag(writer, tag)
  local part, hex = writer.part, toHex(tag)
  local key = part.prefix .. 'tags'
  if callFixingType('ZCARD', key) == 0 then redis.call('HSET', part.record, 'tag_floor', int(part.tagged)) end
  takeSeq(writer, 'tag', tag)
  part.tagged = part.seq
  redis.call('HSET', part.record, 'tagged', int(part.seq))
  redis.call('ZADD', key, int(part.seq), hex)
  redis.call('PEXPIRE', key, RECORD_LIFE)
  if redis.call('ZCARD', key) > MAX_TAGS then
    local oldest = redis.call('ZRANGE', key, 0, 0, 'WITHSCORES')
    redis.call('HSET', part.record, 'tag_floor', int(tonumber(oldest[2])))
    redis.call('ZREM', key, oldest[1])
  end
  addLagging(part, 't' .. hex, writer.replicaLag, TAG_LAG_RETENTION)
end

-- Voids every value. A Clear may stand for new rows that nobody named, which the
-- filters would rule out, so they are deleted too.
local function writeClear(writer)
  local part = writer.part
  redis.call('DEL', part.prefix .. 'filter', part.prefix .. 'filter-next')
  writer.blooms = false
  takeSeq(writer, 'clear', '')
  part.cleared = part.seq
  redis.call('HSET', part.record, 'cleared', int(part.seq))
  if writer.replicaLag > 0 then raiseField(part, 'lag_all', millis() + writer.replicaLag) end
end
