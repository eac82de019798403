-- What a write does in Redis, for a key, a tag and a Clear.
--
-- Takes from record.lua: RECORD_LIFE, TAG_LAG_RETENTION, HEAD_LOG, int, millis, micros,
-- callFixingType, suffixOf, recordField, checkHistory.
-- Takes from bloom.lua: openBloom.

-- Checks the partition's history, and returns the table that the functions below
-- take as `writer`.
local function startWriting(part, claims, channelPrefix, slot, schema, replicaLag)
  -- A server that is out of memory runs a script whole if its first write is a DEL.
  -- A write must get through even then, or the old value would be back once there is room.
  call('DEL', KEYS[2])
  checkHistory(part, claims, 'writing')
  return {
    part = part,
    channelPrefix = channelPrefix,
    slot = slot,
    schema = schema,
    replicaLag = replicaLag,
    writes = { nil, nil, nil }, -- the op, the name and the seq of each write so far
    blooms = false, -- the filters that exist, once a write to a key has looked
  }
end

-- Gives a write the next seq. It reaches the record in commit.
local function takeSeq(writer, op, name)
  local part, writes, n = writer.part, writer.writes, #writer.writes
  part.seq = part.seq + 1
  part.seqText = int(part.seq)
  writes[n + 1], writes[n + 2], writes[n + 3] = op, name, part.seqText
end

-- Returns the functions that record for how long a load may return an old row.
local function markFunctions()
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
    addExpiring(part.prefix .. 'writing' .. suffixOf(part, name), token, life)
    addExpiring(part.prefix .. 'writers', name, life)
  end

  -- Records that for `lag` milliseconds a load may still return the old row of a key
  -- ("k" and its name) or of a tag ("t" and its hex). See isLagging in lease.lua.
  local function addLagging(part, member, lag, retention)
    local key = part.prefix .. 'lagging'
    -- An empty set may have been evicted. Adding to it would hide that, so every key
    -- counts as lagging for as long as the lost members could have mattered.
    if callFixingType('ZCARD', key) == 0 then raiseField(part, 'lag_all', recordField(part, 'lag_some')) end
    raiseField(part, 'lag_some', millis() + lag)
    addExpiring(key, member, lag + retention)
  end

  return { addExpiring = addExpiring, raiseField = raiseField, addMark = addMark, addLagging = addLagging }
end

-- Voids a key's value and its lease. The version key lives for a minute, or for `life`
-- milliseconds if that is longer. Its expiry is safe: a value with no version key is a miss.
local function writeKey(writer, op, name, life)
  local part, prefix = writer.part, writer.part.prefix
  local suffix = suffixOf(part, name)
  call('DEL', prefix .. 'value:' .. writer.schema .. suffix, prefix .. 'lease' .. suffix)
  -- The write may have created the row, so no filter may go on ruling it out.
  local blooms = writer.blooms or { openBloom(prefix .. 'filter'), (openBloom(prefix .. 'filter-next')) }
  writer.blooms = blooms
  if blooms[1] then blooms[1].add(name) end
  if blooms[2] then blooms[2].add(name) end
  takeSeq(writer, op, name)
  call('SET', prefix .. 'version' .. suffix, part.seqText, 'PX', life and life > 60000 and int(life) or '60000')
  if writer.replicaLag > 0 then markFunctions().addLagging(part, 'k' .. name, writer.replicaLag, 0) end
end

-- Returns the functions for the bulk invalidations.
local function bulkFunctions()
  local function toHex(text)
    local digits = {}
    for i = 1, #text do digits[i] = format('%02x', string.byte(text, i)) end
    return table.concat(digits)
  end

  -- Voids every value that has a tag. A tag missing from "tags" counts as written at
  -- tag_floor, so that field rises whenever the set loses members.
  local function writeTag(writer, tag)
    local MAX_TAGS = 10000 -- members of "tags"
    local part, hex = writer.part, toHex(tag)
    local key = part.prefix .. 'tags'
    if callFixingType('ZCARD', key) == 0 then call('HSET', part.record, 'tag_floor', int(part.tagged)) end
    takeSeq(writer, 'tag', tag)
    part.tagged = part.seq
    call('HSET', part.record, 'tagged', part.seqText)
    call('ZADD', key, part.seqText, hex)
    call('PEXPIRE', key, RECORD_LIFE)
    if call('ZCARD', key) > MAX_TAGS then
      local oldest = call('ZRANGE', key, 0, 0, 'WITHSCORES')
      call('HSET', part.record, 'tag_floor', int(tonumber(oldest[2])))
      call('ZREM', key, oldest[1])
    end
    if writer.replicaLag > 0 then markFunctions().addLagging(part, 't' .. hex, writer.replicaLag, TAG_LAG_RETENTION) end
  end

  -- Voids every value. A Clear may stand for new rows that nobody named, which the
  -- filters would rule out, so they are deleted too.
  local function writeClear(writer)
    local part = writer.part
    call('DEL', part.prefix .. 'filter', part.prefix .. 'filter-next')
    writer.blooms = false
    takeSeq(writer, 'clear', '')
    part.cleared = part.seq
    call('HSET', part.record, 'cleared', part.seqText)
    if writer.replicaLag > 0 then markFunctions().raiseField(part, 'lag_all', millis() + writer.replicaLag) end
    -- With no value and no mark left under them, raw keys can be given up; see suffixOf.
    if part.braces == 'raw' and part.shared.unstamped <= millis()
      and tryCall('ZCOUNT', part.prefix .. 'writers', int(millis()), '+inf') == 0 then
      part.braces = false
      call('HDEL', part.record, 'braces')
    end
  end

  return { toHex = toHex, writeTag = writeTag, writeClear = writeClear }
end

-- Adds an entry to the log, which is cut into chunks of about LOG_CHUNK bytes. It keeps
-- MAX_LOG_CHUNKS, for LOG_LIFE milliseconds: long enough for every node to have presented
-- its claims. The caller must put part.log in the record.
local function extendLog(part, entry, now)
  local LOG_CHUNK, MAX_LOG_CHUNKS, LOG_LIFE = 512, 512, 600000
  part.log = entry .. part.log
  if #part.log <= HEAD_LOG + LOG_CHUNK then return end

  local cut = string.find(part.log, ',', HEAD_LOG, true) -- what the head needs stays
  local first, chunk = recordField(part, 'log_first'), recordField(part, 'log_next')
  while first < chunk do
    local cutAt = match(call('HGET', part.record, 'log:' .. first) or '', '^%d+') or 0
    if chunk - first < MAX_LOG_CHUNKS and now - cutAt < LOG_LIFE then break end
    call('HDEL', part.record, 'log:' .. first)
    first = first + 1
  end
  call('HSET', part.record, 'log:' .. chunk, int(now) .. ' ' .. string.sub(part.log, cut + 1),
    'log_first', first, 'log_next', chunk + 1)
  part.log = string.sub(part.log, 1, cut)
end

-- Announces the writes in each way that some node listens to. `before` is the stamp that
-- they follow. Returns whether Redis refused.
local function publish(writer, before, now)
  local part, shared, writes, refused = writer.part, writer.part.shared, writer.writes, false
  local byPattern = shared.pattern > now or shared.unstamped > now or shared.way == '' -- as from another language
  local time, stamp = int(micros), part.stamp
  if shared.shard > now or shared.channel > now then
    local lines = { '2 ' .. writer.slot .. ' ' .. part.epochText .. ' ' .. part.termText .. ' ' .. writes[3] .. ' ' .. time
      .. ' ' .. before .. ' ' .. stamp .. '\n' }
    for i = 1, #writes, 3 do lines[#lines + 1] = writes[i] .. format(' %d ', #writes[i + 1]) .. writes[i + 1] end
    local channel, payload = writer.channelPrefix .. match(part.prefix, '{%d+}'), table.concat(lines)
    -- Nodes that listen to a shard listen to the pattern too, if they may.
    if shared.shard > now and type(tryCall('SPUBLISH', channel, payload)) ~= 'number' then byPattern = true end
    refused = shared.channel > now and type(tryCall('PUBLISH', channel, payload)) ~= 'number'
  end
  for i = 1, byPattern and #writes or 0, 3 do
    local payload = '1 ' .. writes[i] .. ' ' .. writer.slot .. ' ' .. part.epochText .. ' ' .. part.termText .. ' ' .. writes[i + 2]
      .. ' ' .. time .. ' ' .. (i == 1 and before or stamp) .. ' ' .. stamp
    refused = type(tryCall('PUBLISH', writer.channelPrefix .. writes[i + 1], payload)) ~= 'number' or refused
  end
  return refused
end

-- Stamps the writes, puts them in the record and publishes them. Returns whether
-- Redis refused to publish. Call it after all the writes: a script that fails is not
-- rolled back, and no node may hear of a write that was only half made.
local function commit(writer)
  -- Each script changes the stamp, until that has happened more than once in this many
  -- milliseconds for a burst's time. So the log covers over a minute at any rate of
  -- writes, and no failover is quick enough to fall between two of its entries.
  local STAMP_EVERY, STAMP_BURST = 5, 5000

  local part, first = writer.part, writer.writes[3]
  if not first then return false end
  local before, seq, now, due = part.stamp, part.seqText, millis(), tonumber(part.shared.logDue) or 0
  if due > now and due <= now + STAMP_EVERY then
    call('HSET', part.record, 'seq', seq, 'log_seq', seq)
  else
    part.stamp = int((before * 48271 + first + micros) % 2147483647)
    extendLog(part, first .. ':' .. part.stamp .. ',', now)
    due = math.max(math.min(due, now), now - STAMP_BURST) + STAMP_EVERY
    call('HSET', part.record, 'seq', seq, 'log_seq', seq, 'log', part.log, 'log_due', int(due))
  end
  return publish(writer, before, now)
end
