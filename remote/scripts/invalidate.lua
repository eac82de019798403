-- Applies writes to keys, tags and the whole partition. Programs in other languages
-- run this script too (see docs/protocol.md), so its arguments must not change.
--
-- Takes from record.lua: readPartition, newReply, addItem, finish.
-- Takes from change.lua: startWriting, writeKey, bulkFunctions, commit.
--
-- Replies with each write's seq. The flag says that Redis refused to publish.

local recordKey = KEYS[1]
local claims = ARGV[1]
local channelPrefix = ARGV[2] -- "cache-update:NAME:"
local slot = ARGV[3] -- the partition's hash slot, by which messages name it
local schema = ARGV[4] -- whose value to delete; the version key voids those of other schemas
local replicaLag = tonumber(ARGV[5]) -- milliseconds
-- Then two arguments for each write:
--   op    "update", "delete", "tag" or "clear"
--   name  the key or the tag; empty for a Clear
local FIRST_ITEM = 6

local part, reply = readPartition(recordKey), newReply()
local writer = startWriting(part, claims, channelPrefix, slot, schema, replicaLag)
local bulk -- nil until a write needs it
for i = FIRST_ITEM, #ARGV, 2 do
  local op, name = ARGV[i], ARGV[i + 1]
  if op == 'clear' or op == 'tag' then bulk = bulk or bulkFunctions() end
  if op == 'clear' then
    bulk.writeClear(writer)
  elseif op == 'tag' then
    bulk.writeTag(writer, name)
  else
    writeKey(writer, op, name)
  end
  addItem(reply, part.seq)
end
return finish(part, reply, commit(writer))
