-- Reads keys. For each it confirms the caller's copy, or else returns the value, or
-- else takes the lease to load it. plainread.go answers the simplest of these
-- queries without a script, and validity_test.go holds both to one table of cases.
--
-- Takes from record.lua: RECORD_LIFE, int, millis, callFixingType, readPartition,
-- checkHistory, newReply, addItem, finish.
-- Takes from value.lua: survivesTagWrites, survivesBulkInvalidations, isLagging,
-- withoutOrigin, formatLease, parseLease.
-- Takes from bloom.lua: openBloom, bloomMayContain.
-- Takes from listing.lua: parseListing, believedFor.
--
-- Replies for each key with one of:
--   "same"                  the caller's copy is valid
--   "value", envelope, ttl  the stored value is valid
--   "absent", ttl           the filter, which is believed for ttl, rules the key out
--   "lease", lease          the caller is to load
--   "held", age             another load took the lease that long ago
--   "miss"                  there is no valid value, and no lease was asked for
--   "again"                 the reply is full, so the caller must ask again
-- The third field is "damaged" if a miss was due to an unreadable envelope.
-- The flag says that the server is settling. Nothing was read, and there are no items.

local recordKey = KEYS[1]
local claims = ARGV[1]
local schema = ARGV[2]
local options = ARGV[3] -- any of the three words below, with spaces between
local strict = string.find(options, 'strict', 1, true) ~= nil -- make sure that this is the known primary
local versionOnly = string.find(options, 'version-only', 1, true) ~= nil -- a copy that is not valid is a miss
local useFilter = string.find(options, 'use-filter', 1, true) ~= nil -- ask the Bloom filter before a lease
local leaseToken = ARGV[4] -- empty to take no leases
local leaseLife = ARGV[5] -- milliseconds
local listingText = ARGV[6] -- see parseListing
-- Then two arguments for each key:
--   name
--   condition  empty, or "maxAge epoch version seq tags". The stored value must be less
--              than maxAge milliseconds old, unless that is -1. The rest describes the
--              caller's copy; its epoch is 0 if there is none. A seq of 0 asks whether
--              the tags were ever written, whatever Clears there have been.
local FIRST_ITEM = 7

local part, reply = readPartition(recordKey), newReply()
if strict then redis.call('PEXPIRE', part.record, RECORD_LIFE) end -- a write, so a replica refuses it
checkHistory(part, claims, strict)
if part.settling then return finish(part, reply, true) end

local prefix = part.prefix
local room = 1048576 -- bytes of values that the reply may still take
local bloom, bloomLife -- nil until a miss needs the filter

-- Whether the filter rules a key out, and the caller may believe it.
local function ruledOut(name)
  if not bloomLife then
    bloom = openBloom(prefix .. 'filter')
    bloomLife = bloom and believedFor(parseListing(part, listingText), bloom) or 0
  end
  return bloomLife > 0 and not bloomMayContain(bloom, name)
end

-- Returns the reply's fields for a key that has no valid value.
local function miss(name)
  if leaseToken == '' then return 'miss' end
  local leaseKey = prefix .. 'lease:' .. name
  -- One script may carry several callers' queries for one key, and only one may get
  -- the lease, so the token includes the query's place in the reply.
  local token = leaseToken .. 'N' .. #reply
  local lease = redis.call('MGET', leaseKey)[1] -- unlike GET, MGET takes a wrong type for missing
  local holder, _, taken = parseLease(part, lease)
  if holder == token then return 'lease', lease end -- the client has sent this command twice
  if holder then return 'held', math.abs(millis() - taken) end

  local marked = callFixingType('ZCOUNT', prefix .. 'writing:' .. name, int(millis()), '+inf') > 0
    or isLagging(part, 'k' .. name, millis(), 0)
  if useFilter and not marked and ruledOut(name) then return 'absent', bloomLife end
  lease = formatLease(part, token, millis(), marked)
  redis.call('SET', leaseKey, lease, 'PX', leaseLife)
  return 'lease', lease
end

-- Returns the reply's fields for one key.
local function fetch(name, condition)
  local versionKey, maxAge = prefix .. 'version:' .. name, -1
  if condition ~= '' then
    local age, epoch, version, seq, tags = string.match(condition, '^(%S+) (%d+) (%d+) (%d+) (.*)')
    local survives = seq == '0' and survivesTagWrites or survivesBulkInvalidations
    if tonumber(epoch) == part.epoch and redis.call('MGET', versionKey)[1] == version
      and survives(part, tonumber(seq), tags) then
      return 'same'
    end
    if versionOnly then return 'miss' end
    maxAge = tonumber(age)
  end
  if room <= 0 then return 'again' end

  local valueKey = prefix .. 'value:' .. schema .. ':' .. name
  local found = redis.call('MGET', versionKey, valueKey)
  local latestVersion, envelope = found[1], found[2]
  if not latestVersion or not envelope then return miss(name) end
  room = room - #envelope
  local epoch, version, basis, life, tags = string.match(envelope, '^1 (%d+) (%d+) (%d+) (%d+) ([%x,]*) ')
  if not epoch then
    local status, detail = miss(name)
    return status, detail, 'damaged'
  end
  if tonumber(epoch) == part.epoch and version == latestVersion
    and survivesBulkInvalidations(part, tonumber(basis), withoutOrigin(tags)) then
    local ttl = redis.call('PTTL', valueKey)
    if ttl > 0 and (maxAge < 0 or math.max(life - ttl, 0) < maxAge) then return 'value', envelope, ttl end
  end
  return miss(name)
end

for i = FIRST_ITEM, #ARGV, 2 do addItem(reply, fetch(ARGV[i], ARGV[i + 1])) end
return finish(part, reply, false)
