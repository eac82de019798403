-- Reads keys: the version if the caller has a copy, else the value, else the lease.
--
-- ARGV[2]     the schema
-- ARGV[3]     letters: s strict, c check versions only, f use the filter
-- ARGV[4]     "token life" for leases, or empty to take none
-- ARGV[5...]  pairs of key and either nothing or "maxAge epoch version seq tags",
--             where all but maxAge describe the caller's copy and -1 allows any age
--
-- The flag says that the server changed a moment ago, and nothing was read.

local strict = string.find(ARGV[3], 's', 1, true)
if strict then redis.call('PEXPIRE', record, RECORD_LIFE) end -- fails on a replica
open(strict)
if settling then return answer(true) end

local bloom
local room = 1048576 -- bytes of values in one reply; keys past that are to be asked for again
local function miss(name)
  if ARGV[4] == '' then return add('miss') end
  local leaseKey = prefix .. 'lease:' .. name
  local token, life = string.match(ARGV[4], '(%w+) (%d+)')
  token = token .. 'N' .. #reply -- keys may come from several callers, and repeat
  local lease = redis.call('MGET', leaseKey)[1]
  local holder, _, taken = parseLease(lease)
  if holder == token then return add('lease', lease) end -- the client retried
  if holder then return add('held', math.abs(millis() - taken)) end

  local marked = force('ZCOUNT', prefix .. 'writing:' .. name, int(millis()), '+inf') > 0 or lagging('k' .. name, millis(), 0)
  if not marked and string.find(ARGV[3], 'f', 1, true) then
    if bloom == nil then bloom = openBloom(prefix .. 'filter') or false end
    if bloom and not probe(bloom, name) then return add('absent', redis.call('PTTL', bloom.key)) end
  end
  lease = string.format('%s %d %d %d %d', token, epoch, seq, millis(), marked and 1 or 0)
  redis.call('SET', leaseKey, lease, 'PX', life)
  add('lease', lease)
end

local function fetch(name, known)
  local versionKey, maxAge = prefix .. 'version:' .. name, -1
  if known ~= '' then
    local age, e, version, asOf, tags = string.match(known, '^(%S+) (%d+) (%d+) (%d+) (.*)')
    if tonumber(e) == epoch and redis.call('MGET', versionKey)[1] == version and current(tonumber(asOf), tags) then
      return add('same')
    end
    if string.find(ARGV[3], 'c', 1, true) then return add('miss') end
    maxAge = tonumber(age)
  end
  if room <= 0 then return add('again') end
  local valueKey = prefix .. 'value:' .. ARGV[2] .. ':' .. name
  local found = redis.call('MGET', versionKey, valueKey)
  if found[1] and found[2] then
    room = room - #found[2]
    local e, version, basis, life, tags = string.match(found[2], '^1 (%d+) (%d+) (%d+) (%d+) ([%x,]*) ')
    if version == found[1] and tonumber(e) == epoch and current(tonumber(basis), tags) then
      local left = redis.call('PTTL', valueKey)
      if left > 0 and (maxAge < 0 or math.max(life - left, 0) < maxAge) then return add('value', found[2], left) end
    elseif not version then
      miss(name)
      reply[#reply] = 'damaged'
      return
    end
  end
  miss(name)
end

for i = 5, #ARGV, 2 do fetch(ARGV[i], ARGV[i + 1]) end
return answer()
