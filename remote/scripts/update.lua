-- One of an Update's two writes. The first, before its function, leaves a mark on
-- the key. The second, after it, removes the mark and may store the new value.
-- A Set has no function, and makes both in one step if it can.
--
-- Takes from record.lua: int, millis, callFixingType, readPartition, suffixOf, newReply, addItem, finish.
-- Takes from value.lua: survivesBulkInvalidations, storeValue.
-- Takes from change.lua: startWriting, writeKey, markFunctions, commit.
--
-- Replies with the stored value's life, or 0; and with 1 if it left a mark. The flag says that Redis refused to publish.

local recordKey = KEYS[1]
local claims = ARGV[1]
local channelPrefix = ARGV[2] -- these four are as in invalidate.lua
local slot = ARGV[3]
local schema = ARGV[4]
local replicaLag = tonumber(ARGV[5])
local op = ARGV[6] -- "update" or "delete"
local name = ARGV[7]
local token = ARGV[8] -- tells this Update's mark from others on the key
local step = ARGV[9] -- "begin", "end" or "set"
local life = tonumber(ARGV[10]) -- milliseconds: of the mark to begin, or else of the value (0 stores none)
-- Not to begin:
local beganEpoch = ARGV[11] -- the position of the first write; to set, the last that the caller knew of
local beganSeq = tonumber(ARGV[12] or 0)
local sealed = ARGV[13] -- the new value
local doubtLife = tonumber(ARGV[14] or 0) -- milliseconds in which a failed function's commit may yet come; to set, a mark's life
local commitLikely = ARGV[15] == 'likely' -- whether such a commit is "likely" or "unlikely"

local part, reply = readPartition(recordKey), newReply()
local writer = startWriting(part, claims, channelPrefix, slot, schema, replicaLag)

local function begin(markLife)
  writeKey(writer, op, name, markLife + 60000) -- the second write needs the version key, so it outlives the mark
  markFunctions().addMark(part, name, token, markLife)
  addItem(reply, 0, 1)
  return finish(part, reply, commit(writer))
end
if step == 'begin' then return begin(life) end

-- Two writers may reach the database and Redis in different orders. This value is
-- known to be the database's latest only if no other write overlapped this Update.
local prefix, suffix = part.prefix, suffixOf(part, name)
local marksKey = prefix .. 'writing' .. suffix
local stillMarked = step == 'end' and callFixingType('ZREM', marksKey, token) == 1
local otherMarks = callFixingType('ZCOUNT', marksKey, int(millis()), '+inf')
local version = tonumber(call('MGET', prefix .. 'version' .. suffix)[1]) or 0
local alone = stillMarked and otherMarks == 0 and beganEpoch == part.epochText and version == beganSeq

-- A Set may arrive late, after a newer write and with its caller gone. It is surely
-- not late if nothing has touched the key since the position that its caller knew of.
if step == 'set' then
  local untouched = beganSeq == part.seq or version > 0 and version <= beganSeq and beganSeq >= math.max(part.cleared, part.tagged)
  if beganEpoch ~= part.epochText or not untouched then return begin(doubtLife) end
  alone, doubtLife = otherMarks == 0, 0
end

local stores = life > 0 and alone and survivesBulkInvalidations(part, beganSeq, sealed)
writeKey(writer, op, name, stores and life)
-- Either of these shortens the life of what loads store meanwhile. A mark also
-- keeps other Updates from storing their values.
if commitLikely then
  markFunctions().addMark(part, name, 'doubt', doubtLife)
elseif doubtLife > 0 then
  markFunctions().addLagging(part, 'k' .. name, doubtLife, 0)
end
if stores then storeValue(part, prefix .. 'value:' .. schema .. suffix, part.seqText, part.seqText, int(life), sealed) end
addItem(reply, stores and life or 0)
return finish(part, reply, commit(writer))
