-- Tries what the library's own probe leaves out, since a node can do without it or
-- finds it out from its heartbeats. It leaves no key behind, and publishes nothing.
--
-- Replies with pairs: what failed, and the error.

local guard = KEYS[1] -- a partition's guard key
local channel = ARGV[1] -- one of the cache's channels

local failures = {}
local function fail(what, why)
  failures[#failures + 1] = what
  failures[#failures + 1] = why
end
local function try(what, ...)
  local reply = redis.pcall(...)
  if type(reply) ~= 'table' or not reply.err then return reply end
  fail(what, reply.err)
end

-- A replica, a full server and a primary that lacks replicas all refuse a first write
-- that takes memory. The key expires by itself where DEL is refused.
if try('write', 'SET', guard, '', 'PX', 100) then
  try('PXAT', 'SET', guard, '', 'PXAT', 1)
  redis.pcall('DEL', guard)
end
try('TIME', 'TIME')

local info = try('INFO', 'INFO', 'server')
if info and not string.find(info, 'run_id:', 1, true) then fail('INFO', 'it gives no run_id') end

if string.format('%d', 2 ^ 52) ~= '4503599627370496' then fail('integers', 'its Lua formats only 32-bit integers') end

-- Nodes would count any message as garbage. So PUBLISH is called with no arguments, which
-- shows that it exists, and from Redis 7 on the ACL is asked about the channel.
local reply = redis.pcall('PUBLISH')
local text = type(reply) == 'table' and reply.err or ''
local asked, allowed = pcall(function() return redis.acl_check_cmd('PUBLISH', channel, '') end)
if string.find(string.lower(text), 'unknown', 1, true) then
  fail('PUBLISH', text)
elseif asked and not allowed then
  fail('PUBLISH', 'the ACL does not allow it on ' .. channel .. '*')
end
return failures
