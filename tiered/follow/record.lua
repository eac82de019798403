-- One node's visit to a follower's record. docs/protocol.md describes the keys.
--
-- Replies with the lease, the leader's rules, its trouble, its progress and its answer
-- to the caller. A leader that asks also gets the questions, as pairs of node and reading.

local recordKey, questionsKey, answersKey = KEYS[1], KEYS[2], KEYS[3]
local node = ARGV[1]
local question = ARGV[2] -- empty for none
local wanted = ARGV[3] -- the lease to write, as "tenure beat"; empty unless the caller leads or means to
local replaces = ARGV[4] -- a lease that the caller means to take over, or its tenure for any beat; or empty
local rules = ARGV[5]
local trouble = ARGV[6]
local progress = ARGV[7] -- empty to leave it as it is
local resigns = ARGV[8] == '1'
local forgets = ARGV[9] == '1' -- drop the old answers, since some are to nodes that have gone
local FIRST_ANSWER = 10 -- pairs of node and reading follow

local LIFE = 86400000

-- Like redis.call, but a key of the wrong type is deleted and the command run again.
local function call(command, key, ...)
  local reply = redis.pcall(command, key, ...)
  if type(reply) ~= 'table' or not reply.err then return reply end
  if string.find(reply.err, 'WRONGTYPE', 1, true) then redis.call('DEL', key) end
  return redis.call(command, key, ...)
end

local found = call('HMGET', recordKey, 'format', 'lease')
if found[1] and found[1] ~= '1' then return redis.error_reply('ERR the record of this follower is in an unknown format') end
local lease = found[2]

if question ~= '' then
  call('HSET', questionsKey, node, question)
  call('PEXPIRE', questionsKey, LIFE)
end

-- A call that was held up must not undo a later one, so beats only rise.
local tenure, beat = string.match(wanted, '^(%w+) (%d+)$')
local heldBy, heldAt = string.match(lease or '', '^(%w+) (%d+)$')
local leads = tenure and (not lease or lease == replaces or heldBy == replaces
  or heldBy == tenure and tonumber(heldAt) < tonumber(beat))
if leads then
  call('HSET', recordKey, 'format', 1, 'lease', resigns and 'none' or wanted, 'rules', rules, 'trouble', trouble)
  call('PEXPIRE', recordKey, LIFE)
  -- An answer holds only together with the progress of the leader that gave it.
  if heldBy ~= tenure or forgets then call('DEL', answersKey) end
  if progress ~= '' then call('HSET', recordKey, 'progress', progress) end
  for i = FIRST_ANSWER, #ARGV, 2 do call('HSET', answersKey, ARGV[i], ARGV[i + 1]) end
  call('PEXPIRE', answersKey, LIFE)
end

local reply = call('HMGET', recordKey, 'lease', 'rules', 'trouble', 'progress')
reply[5] = call('HGET', answersKey, node)
for i = 1, 5 do reply[i] = reply[i] or '' end
if leads and question ~= '' then
  for _, field in ipairs(call('HGETALL', questionsKey)) do reply[#reply + 1] = field end
  call('DEL', questionsKey)
end
return reply
