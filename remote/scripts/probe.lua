-- Tries every command that the other scripts need, on the guard key, which it leaves
-- missing. Many are needed only by some writes, whose failure other nodes never see.
--
-- Replies with no position, and one item: a line for each command that failed, with
-- its name and Redis's error.

local key = KEYS[2]
local hasFilter = ARGV[2] == 'filter' -- the cache has a Bloom filter

local failures = {}
local function try(command, ...)
  local reply = redis.pcall(command, ...)
  if type(reply) == 'table' and reply.err then failures[#failures + 1] = command .. ' ' .. reply.err end
end

-- DEL comes first, so that a server out of memory runs the rest. Without it nothing may be stored.
try('DEL', key)
if #failures == 0 then
  for _, call in ipairs({
    { 'SET', '' }, { 'MGET' }, { 'PTTL' }, { 'PEXPIRE', 1000 }, { 'GETRANGE', 0, 1 }, { 'STRLEN' }, { 'DEL' },
    { 'HSET', 'f', 0 }, { 'HGET', 'f' }, { 'HMGET', 'f' }, { 'HGETALL' }, { 'HDEL', 'f' }, { 'DEL' },
    { 'ZADD', 0, 'm' }, { 'ZSCORE', 'm' }, { 'ZCARD' }, { 'ZCOUNT', 0, 0 }, { 'ZRANGE', 0, 0 }, { 'ZREM', 'm' },
    { 'ZREMRANGEBYSCORE', 0, 0 }, { 'DEL' },
  }) do
    try(call[1], key, (unpack or table.unpack)(call, 2))
  end
  if hasFilter then
    try('ZRANGEBYSCORE', key, 0, 0)
    try('SETBIT', key, 0, 0)
    try('GETBIT', key, 0)
    try('BITOP', 'OR', key, key, key)
    try('DEL', key)
  end
end
return { 0, 0, 0, 0, table.concat(failures, '\n'), 0, 0, 0 }
