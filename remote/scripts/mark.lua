-- Applies writes as invalidate.lua does, and places or removes a mark with each.
-- A mark says that a change in the database may be under way, or may have been
-- committed by a writer that then died. What is loaded under it is stored only briefly.
--
-- Takes from record.lua: TAG_LAG_RETENTION, int, millis, callFixingType, readPartition,
-- suffixOf, recordField, newReply, addItem, finish.
-- Takes from change.lua: startWriting, writeKey, markFunctions, bulkFunctions, commit.
--
-- Replies with each write's seq. The flag says that Redis refused to publish.

local recordKey = KEYS[1]
local claims = ARGV[1]
local channelPrefix = ARGV[2] -- these four are as in invalidate.lua
local slot = ARGV[3]
local schema = ARGV[4]
local replicaLag = tonumber(ARGV[5])
-- Then four arguments for each write:
--   op     "update", "delete", "tag" or "clear"
--   name   the key or the tag; empty for a Clear
--   token  tells this mark from other writers' marks on the same thing
--   life   milliseconds that the mark lasts; 0 removes it
local FIRST_ITEM = 6

local part, reply = readPartition(recordKey), newReply()
local writer = startWriting(part, claims, channelPrefix, slot, schema, replicaLag)
local marks, bulk = markFunctions(), bulkFunctions()

local function markKey(op, name, token, life)
  writeKey(writer, op, name)
  if life > 0 then
    marks.addMark(part, name, token, life)
  else
    callFixingType('ZREM', part.prefix .. 'writing' .. suffixOf(part, name), token)
  end
end

-- Loads never look at the marks of a tag or a Clear. They look at "lagging" and
-- lag_all, as they do for replica lag, and those are kept at the end of the last mark.

local function lastEnd(marksKey)
  return tonumber(callFixingType('ZRANGE', marksKey, -1, -1, 'WITHSCORES')[2] or 0)
end

-- Removes a mark, and returns when the lag that ends at `lagEnd` should end now. It
-- stays as it is unless the marks are what set it, since it may have another cause.
local function removeMark(marksKey, token, lagEnd)
  local setByMarks = lastEnd(marksKey) == lagEnd
  if call('ZREM', marksKey, token) == 0 or not setByMarks then return lagEnd end
  return math.max(lastEnd(marksKey), millis() - 1)
end

local function markTag(tag, token, life)
  local marksKey, member = part.prefix .. 'writing-tag:' .. bulk.toHex(tag), 't' .. bulk.toHex(tag)
  if life > 0 then
    marks.addExpiring(marksKey, token, life)
    marks.addLagging(part, member, life, TAG_LAG_RETENTION)
  else
    local laggingKey = part.prefix .. 'lagging'
    local lagEnd = tonumber(callFixingType('ZSCORE', laggingKey, member) or 0) - TAG_LAG_RETENTION
    local newEnd = removeMark(marksKey, token, lagEnd)
    if newEnd < lagEnd then call('ZADD', laggingKey, int(newEnd + TAG_LAG_RETENTION), member) end
  end
  bulk.writeTag(writer, tag) -- last, so that it adds the replica lag to what a removal left
end

local function markAll(token, life)
  local marksKey = part.prefix .. 'writing-all'
  if life > 0 then
    marks.addExpiring(marksKey, token, life)
    marks.raiseField(part, 'lag_all', millis() + life)
  else
    -- lag_all may also stand for members that "lagging" has lost, until lag_some.
    local lagEnd = recordField(part, 'lag_all')
    local newEnd = math.max(removeMark(marksKey, token, lagEnd), recordField(part, 'lag_some'))
    if newEnd < lagEnd then call('HSET', part.record, 'lag_all', int(newEnd)) end
  end
  bulk.writeClear(writer)
end

for i = FIRST_ITEM, #ARGV, 4 do
  local op, name, token, life = ARGV[i], ARGV[i + 1], ARGV[i + 2], tonumber(ARGV[i + 3])
  if op == 'clear' then
    markAll(token, life)
  elseif op == 'tag' then
    markTag(name, token, life)
  else
    markKey(op, name, token, life)
  end
  addItem(reply, part.seq)
end
return finish(part, reply, commit(writer))
