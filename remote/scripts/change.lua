-- What a write does in Redis, for a key, a tag and a Clear.
--
-- Takes from record.lua: RECORD_LIFE, TAG_LAG_RETENTION, HEAD_LOG, int, micros, millis,
-- callFixingType, keyOf, recordField, checkHistory, WRITING.
-- Takes from bloom.lua: openBloom, bloomAdd.

local MAX_TAGS = 10000 -- members of "tags"

-- The log is cut into chunks of about this many bytes. It keeps this many, for this
-- many milliseconds: long enough for every node to have presented its claims.
local LOG_CHUNK, MAX_LOG_CHUNKS, LOG_LIFE = 512, 512, 600000

-- Each script changes the stamp, until that has happened more than once in this many
-- milliseconds for a burst's time. So the log covers over a minute at any rate of
-- writes, and no failover is quick enough to fall between two of its entries.
local STAMP_EVERY, STAMP_BURST = 5, 5000

-- Milliseconds that a written version key lives, unless a stored value extends it.
-- Its expiry is safe: a value with no version key is a miss.
local VERSION_LIFE = 60000

-- Checks the partition's history, and returns the table that the functions below
-- take as `writer`.
local function startWriting(part, claims, channelPrefix, slot, schema, replicaLag)
  -- A server that is out of memory runs a script whole if its first write is a DEL.
  -- A write must get through even then, or the old value would be back once there is room.
  call('DEL', part.prefix .. 'guard')
  checkHistory(part, claims, WRITING)
  return {
    part = part,
    channelPrefix = channelPrefix,
    slot = slot,
    schema = schema,
    replicaLag = replicaLag,
    writes = {}, -- the op and the name of each write so far
    blooms = false, -- the filters that exist, once a write to a key has looked
  }
end

-- Gives a write the next seq. It reaches the record in commit.
local function takeSeq(writer, op, name)
  local writes = writer.writes
  writer.part.seq = writer.part.seq + 1
  writes[#writes + 1] = op
  writes[#writes + 1] = name
end

-- Moves all of the log but what the head needs to a chunk, and drops old chunks.
local function cutLog(part)
  local cut = string.find(part.log, ',', HEAD_LOG, true)
  local first, chunk = recordField(part, 'log_first'), recordField(part, 'log_next')
  while first < chunk do
    local cutAt = match(call('HGET', part.record, 'log:' .. first) or '', '^%d+') or 0
    if chunk - first < MAX_LOG_CHUNKS and millis() - cutAt < LOG_LIFE then break end
    call('HDEL', part.record, 'log:' .. first)
    first = first + 1
  end
  call('HSET', part.record, 'log:' .. chunk, int(millis()) .. ' ' .. string.sub(part.log, cut + 1),
    'log_first', first, 'log_next', chunk + 1)
  part.log = string.sub(part.log, 1, cut)
end

-- Sends one message, and returns whether Redis refused it.
local function refuses(command, channel, payload) return type(tryCall(command, channel, payload)) ~= 'number' end

-- Announces the writes in each way that some node listens to. Returns whether Redis refused.
local function publish(writer, first, before, stamp)
  local part, writes, now, refused = writer.part, writer.writes, millis(), false
  local byPattern = part.shared.pattern > now or part.shared.unstamped > now or part.way == '' -- as from another language
  local place = writer.slot .. ' ' .. part.epochText .. ' ' .. part.termText
  if part.shared.shard > now or part.shared.channel > now then
    local lines = { '2 ' .. place .. format(' %d %d %s %s\n', first, micros(), before, stamp) }
    for i = 1, #writes, 2 do lines[#lines + 1] = writes[i] .. ' ' .. #writes[i + 1] .. ' ' .. writes[i + 1] end
    local channel, payload = writer.channelPrefix .. match(part.prefix, '{%d+}'), table.concat(lines)
    -- Nodes that listen to a shard listen to the pattern too, if they may.
    if part.shared.shard > now and refuses('SPUBLISH', channel, payload) then byPattern = true end
    refused = part.shared.channel > now and refuses('PUBLISH', channel, payload)
  end
  for i = 1, byPattern and #writes or 0, 2 do
    local payload = '1 ' .. writes[i] .. ' ' .. place .. format(' %d %d ', first + (i - 1) / 2, micros())
      .. (i == 1 and before or stamp) .. ' ' .. stamp
    refused = refuses('PUBLISH', writer.channelPrefix .. writes[i + 1], payload) or refused
  end
  return refused
end

-- Stamps the writes, puts them in the record and publishes them. Returns whether
-- Redis refused to publish. Call it after all the writes: a script that fails is not
-- rolled back, and no node may hear of a write that was only half made.
local function commit(writer)
  local part = writer.part
  if #writer.writes == 0 then return false end
  local first, before = part.seq + 1 - #writer.writes / 2, match(part.log, '^%d+:(%d+)') or '0'
  local stamp, seq, now = before, int(part.seq), millis()
  if part.shared.logDue > now and part.shared.logDue <= now + STAMP_EVERY then
    call('HSET', part.record, 'seq', seq, 'log_seq', seq)
  else
    stamp = int((before * 48271 + first + micros()) % 2147483647)
    part.log = int(first) .. ':' .. stamp .. ',' .. part.log
    if #part.log > HEAD_LOG + LOG_CHUNK then cutLog(part) end
    local due = math.max(math.min(part.shared.logDue, now), now - STAMP_BURST) + STAMP_EVERY
    call('HSET', part.record, 'seq', seq, 'log_seq', seq, 'log', part.log, 'log_due', int(due))
  end
  return publish(writer, first, before, stamp)
end

-- Keeps a member for at least `life` milliseconds in a sorted set that is scored by
-- expiry, and drops the members that have expired.
local function addExpiring(key, member, life)
  callFixingType('ZREMRANGEBYSCORE', key, '-inf', int(millis()))
  local ends = math.max(millis() + life, tonumber(call('ZSCORE', key, member) or 0))
  call('ZADD', key, int(ends), member)
  call('PEXPIRE', key, int(math.max(life, call('PTTL', key))))
end

-- Sets a field of the record to `value`, unless it is greater already.
local function raiseField(part, name, value)
  if value > recordField(part, name) then call('HSET', part.record, name, int(value)) end
end

-- Marks a key as being changed in the database. The key also goes into "writers",
-- which is where a filter build finds the marked keys.
local function addMark(part, name, token, life)
  addExpiring(keyOf(part, 'writing', name), token, life)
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
  call('DEL', keyOf(part, 'value:' .. writer.schema, name), keyOf(part, 'lease', name))
  -- The write may have created the row, so no filter may go on ruling it out.
  writer.blooms = writer.blooms or { live = openBloom(prefix .. 'filter'), next = openBloom(prefix .. 'filter-next') }
  for _, bloom in pairs(writer.blooms) do bloomAdd(bloom, name) end
  takeSeq(writer, op, name)
  call('SET', keyOf(part, 'version', name), int(part.seq), 'PX', int(extraLife + VERSION_LIFE))
  addLagging(part, 'k' .. name, writer.replicaLag, 0)
end

local function toHex(text)
  local digits = {}
  for i = 1, #text do digits[i] = format('%02x', string.byte(text, i)) end
  return table.concat(digits)
end

-- Voids every value that has a tag. A tag missing from "tags" counts as written at
-- tag_floor, so that field rises whenever the set loses members.
local function writeTag(writer, tag)
  local part, hex = writer.part, toHex(tag)
  local key = part.prefix .. 'tags'
  if callFixingType('ZCARD', key) == 0 then call('HSET', part.record, 'tag_floor', int(part.tagged)) end
  takeSeq(writer, 'tag', tag)
  part.tagged = part.seq
  call('HSET', part.record, 'tagged', int(part.seq))
  call('ZADD', key, int(part.seq), hex)
  call('PEXPIRE', key, RECORD_LIFE)
  if call('ZCARD', key) > MAX_TAGS then
    local oldest = call('ZRANGE', key, 0, 0, 'WITHSCORES')
    call('HSET', part.record, 'tag_floor', int(tonumber(oldest[2])))
    call('ZREM', key, oldest[1])
  end
  addLagging(part, 't' .. hex, writer.replicaLag, TAG_LAG_RETENTION)
end

-- Voids every value. A Clear may stand for new rows that nobody named, which the
-- filters would rule out, so they are deleted too.
local function writeClear(writer)
  local part = writer.part
  call('DEL', part.prefix .. 'filter', part.prefix .. 'filter-next')
  writer.blooms = false
  takeSeq(writer, 'clear', '')
  part.cleared = part.seq
  call('HSET', part.record, 'cleared', int(part.seq))
  if writer.replicaLag > 0 then raiseField(part, 'lag_all', millis() + writer.replicaLag) end
  -- With no value and no mark left under them, raw keys can be given up; see keyOf.
  if part.braces == 'raw' and part.shared.unstamped <= millis()
    and tryCall('ZCOUNT', part.prefix .. 'writers', int(millis()), '+inf') == 0 then
    part.braces = false
    call('HDEL', part.record, 'braces')
  end
end
