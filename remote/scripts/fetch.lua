-- Reads keys. For each it confirms the caller's copy, or else returns the value, or
-- else takes the lease to load it. plainread.go answers the simplest of these
-- queries without a script, and validity_test.go holds both to one table of cases.
--
-- Takes from record.lua: RECORD_LIFE, int, millis, callFixingType, readPartition,
-- keyOf, checkHistory, IDENTIFYING, READING, newReply, addItem, finish.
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
--   "held", holder          another load has the lease; holder is "age ttl version lease"
--   "miss"                  there is no valid value, and no lease was asked for
--   "large", length         the stored value does not fit, so the caller must ask again
-- The third field is "damaged" if a miss was due to an unreadable envelope.
-- The flag says that the server is settling. Nothing was read, and there are no items.

local recordKey = KEYS[1]
local claims = ARGV[1]
local schema = ARGV[2]
local options = ARGV[3] -- any of the three words below, with spaces between
local strict = string.find(options, 'strict', 1, true) ~= nil -- make sure that this is the known primary
local versionOnly = string.find(options, 'version-only', 1, true) ~= nil -- a copy that is not valid is a miss
local useFilter = string.find(options, 'use-filter', 1, true) ~= nil -- ask the Bloom filter before a lease
local listingText = ARGV[4] -- see parseListing
-- Then four arguments for each key:
--   name
--   condition  empty, or "maxAge epoch version seq tags". The stored value must be less
--              than maxAge milliseconds old, unless that is -1. The rest describes the
--              caller's copy; its epoch is 0 if there is none. A seq of 0 asks whether
--              the tags were ever written, whatever Clears there have been.
--   leaseTerms empty to take no lease, or a token that ends in "L" and the lease's life
--              in milliseconds. A space and a lease may follow, which counts as ended.
--   room       bytes that the key adds to the room for values in the reply
local FIRST_ITEM = 5

local MAX_ENVELOPE = 33554432 -- bytes; no node stores a longer one

local part, reply = readPartition(recordKey), newReply()
if strict then call('PEXPIRE', part.record, RECORD_LIFE) end -- a write, so a replica refuses it
checkHistory(part, claims, strict and IDENTIFYING or READING)
if part.settling then return finish(part, reply, true) end

local prefix = part.prefix
local room = 0 -- bytes of values that the reply may still take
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
local function miss(name, leaseTerms, version)
  if leaseTerms == '' then return 'miss' end
  local leaseKey = keyOf(part, 'lease', name)
  local token, leaseLife, ended = match(leaseTerms, '^(%w+L(%d+)) ?(.*)')
  local lease = call('MGET', leaseKey)[1] -- unlike GET, MGET takes a wrong type for missing
  local holder, _, taken = parseLease(part, lease)
  if holder == token then return 'lease', lease end -- the client has sent this command twice
  if holder and lease ~= ended then
    local age, ttl = math.abs(millis() - taken), call('PTTL', leaseKey)
    return 'held', format('%d %d %s %s', age, ttl, match(version or '', '^%d+$') or '0', lease)
  end

  local marked = callFixingType('ZCOUNT', keyOf(part, 'writing', name), int(millis()), '+inf') > 0
    or isLagging(part, 'k' .. name, millis(), 0)
  if useFilter and not marked and ruledOut(name) then return 'absent', bloomLife end
  lease = formatLease(part, token, millis(), marked)
  call('SET', leaseKey, lease, 'PX', leaseLife)
  return 'lease', lease
end

-- Returns the reply's fields for one key.
local function fetch(name, condition, leaseTerms)
  local versionKey, maxAge = keyOf(part, 'version', name), -1
  if condition ~= '' then
    local age, epoch, version, seq, tags = match(condition, '^(%S+) (%d+) (%d+) (%d+) (.*)')
    local survives = seq == '0' and survivesTagWrites or survivesBulkInvalidations
    if tonumber(epoch) == part.epoch and call('MGET', versionKey)[1] == version
      and survives(part, tonumber(seq), tags) then
      return 'same'
    end
    if versionOnly then return 'miss' end
    maxAge = tonumber(age)
  end

  local valueKey = keyOf(part, 'value:' .. schema, name)
  local length = tryCall('STRLEN', valueKey)
  if type(length) ~= 'number' then length = 0 end -- a key of the wrong type, which a fill replaces
  local fits = length <= room
  local found = fits and call('MGET', versionKey, valueKey) or call('MGET', versionKey)
  local latestVersion, envelope = found[1], fits and found[2]
  if not latestVersion or fits and not envelope then return miss(name, leaseTerms, latestVersion) end
  if not fits and length <= MAX_ENVELOPE then return 'large', length end
  envelope = envelope or ''
  room = room - #envelope
  local epoch, version, basis, life, tags = match(envelope, '^1 (%d+) (%d+) (%d+) (%d+) ([%x,]*) ')
  if not epoch then
    local status, detail = miss(name, leaseTerms, latestVersion)
    return status, detail, 'damaged'
  end
  if tonumber(epoch) == part.epoch and version == latestVersion
    and survivesBulkInvalidations(part, tonumber(basis), withoutOrigin(tags)) then
    local ttl = call('PTTL', valueKey)
    if ttl > 0 and (maxAge < 0 or math.max(life - ttl, 0) < maxAge) then return 'value', envelope, ttl end
  end
  return miss(name, leaseTerms, latestVersion)
end

for i = FIRST_ITEM, #ARGV, 4 do
  room = room + ARGV[i + 3]
  addItem(reply, fetch(ARGV[i], ARGV[i + 1], ARGV[i + 2]))
end
return finish(part, reply, false)
