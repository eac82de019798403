-- Stores loaded values whose leases still stand, and gives the leases up.
--
-- ARGV[2]     the schema
-- ARGV[3]     milliseconds that a value may outlive a lease taken under a mark
-- ARGV[4]     milliseconds of replica lag
-- ARGV[5...]  key, lease, life in milliseconds, sealed value. A life of 0 stores
--             nothing, and a negative one keeps the lease for that long instead.
--
-- Replies with each value's version and life, or zeros.

-- A value's tags are known only after its load, so their marks are looked up here.
-- The marks of writes just before this epoch began were lost with the last one.
local function lagged(tags, taken)
  if ARGV[4] ~= '0' and math.abs(taken - field('born')) <= tonumber(ARGV[4]) then return true end
  for tag in string.gmatch(tagged > 0 and tags or '', '(%x*),') do
    if lagging('t' .. tag, taken, TAG_MARK_EXTRA) then return true end
  end
end

local function fill(name, lease, life, sealed)
  local leaseKey = prefix .. 'lease:' .. name
  local found = redis.call('MGET', leaseKey, prefix .. 'version:' .. name)
  -- The whole lease must match: a delayed copy of the fetch can take a later
  -- one with the same token.
  if found[1] ~= lease then return add(0) end
  if life < 0 then
    redis.call('PEXPIRE', leaseKey, int(-life))
    return add(0)
  end
  redis.call('DEL', leaseKey)
  local token, basis, taken, marked = parseLease(lease)
  if not token or life == 0 then return add(0) end
  local tags = tagsOf(sealed)
  if marked or lagged(tags, taken) then life = math.min(life, ARGV[3] - math.abs(millis() - taken)) end
  if life <= 0 or not current(basis, tags) then return add(0) end

  -- A version ahead of seq is left from another epoch; a write would repeat it.
  local version = tonumber(string.match(found[2] or '', '^[1-9]%d*$') or seq)
  version = math.min(version, seq)
  store(name, ARGV[2], version, basis, life, sealed)
  add(version, life)
end

open()
for i = 5, #ARGV, 4 do fill(ARGV[i], ARGV[i + 1], tonumber(ARGV[i + 2]), ARGV[i + 3]) end
return answer()
