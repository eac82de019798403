-- Reads keys. For each it confirms the caller's copy, or else returns the value, or
-- else takes the lease to load it. plainread.go answers the simplest of these
-- queries without a script, and validity_test.go holds both to one table of cases.
--
-- Takes from record.lua: RECORD_LIFE, int, millis, callFixingType, readPartition,
-- suffixOf, checkHistory, newReply, addItem, finish.
-- Takes from value.lua: survivesBulkInvalidations.
-- Takes from lease.lua: parseLease, isLagging.
-- Takes from bloom.lua: openBloom.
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
local strict = options ~= '' and string.find(options, 'strict', 1, true) -- make sure that this is the known primary
local versionOnly = options ~= '' and string.find(options, 'version-only', 1, true) -- a copy that is not valid is a miss
local useFilter = options ~= '' and string.find(options, 'use-filter', 1, true) -- ask the Bloom filter before a lease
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

local part, reply = readPartition(recordKey), newReply()
if strict then call('PEXPIRE', part.record, RECORD_LIFE) end -- a write, so a replica refuses it
checkHistory(part, claims, strict and 'identifying' or 'reading')
if part.settling then return finish(part, reply, true) end

-- Returns for how many milliseconds the caller may believe that a key has no row, or false.
local ruledOutFor
if useFilter then
  local bloom, life -- nil until a miss needs the filter
  function ruledOutFor(name)
    if not life then
      bloom = openBloom(part.prefix .. 'filter')
      life = bloom and believedFor(parseListing(part, listingText), bloom) or 0
    end
    return life > 0 and not bloom.mayContain(name) and life
  end
end

-- Returns the reply's fields for a key that has no valid value.
local function miss(name, suffix, leaseTerms, version, lease)
  if leaseTerms == '' then return 'miss' end
  local leaseKey, now = part.prefix .. 'lease' .. suffix, millis()
  local token, leaseLife, ended = match(leaseTerms, '^(%w+L(%d+)) ?(.*)')
  if lease then
    local holder, _, taken = parseLease(part, lease)
    if holder == token then return 'lease', lease end -- the client has sent this command twice
    if holder and lease ~= ended then
      local age, ttl = math.abs(now - taken), call('PTTL', leaseKey)
      return 'held', format('%d %d %s %s', age, ttl, match(version or '', '^%d+$') or '0', lease)
    end
  end

  local taken = int(now)
  local marked = callFixingType('ZCOUNT', part.prefix .. 'writing' .. suffix, taken, '+inf') > 0
    or isLagging(part, 'k' .. name, now, 0)
  local absentFor = ruledOutFor and not marked and ruledOutFor(name)
  if absentFor then return 'absent', absentFor end
  lease = token .. ' ' .. part.epochText .. ' ' .. part.seqText .. ' ' .. taken .. (marked and ' 1' or ' 0')
  call('SET', leaseKey, lease, 'PX', leaseLife)
  return 'lease', lease
end

local room = 0 -- bytes of values that the reply may still take

-- Returns the reply's fields for one key.
local function fetch(name, condition, leaseTerms)
  local MAX_ENVELOPE = 33554432 -- bytes; no node stores a longer one
  local prefix, suffix, maxAge = part.prefix, suffixOf(part, name), -1
  local versionKey = prefix .. 'version' .. suffix
  if condition ~= '' then
    local age, epoch, version, seq, tags = match(condition, '^(%S+) (%d+) (%d+) (%d+) (.*)')
    if epoch == part.epochText and call('MGET', versionKey)[1] == version
      and survivesBulkInvalidations(part, tonumber(seq), tags, seq == '0') then
      return 'same'
    end
    if versionOnly then return 'miss' end
    maxAge = tonumber(age)
  end

  local valueKey, leaseKey = prefix .. 'value:' .. schema .. suffix, prefix .. 'lease' .. suffix
  local length = tryCall('STRLEN', valueKey)
  if type(length) ~= 'number' then length = 0 end -- a key of the wrong type, which a fill replaces
  local fits = length <= room
  -- Unlike GET, MGET takes a wrong type for missing.
  local found = fits and call('MGET', versionKey, leaseKey, valueKey) or call('MGET', versionKey, leaseKey)
  local latestVersion, lease, envelope = found[1], found[2], found[3]
  if not latestVersion or fits and not envelope then return miss(name, suffix, leaseTerms, latestVersion, lease) end
  if not fits and length <= MAX_ENVELOPE then return 'large', length end
  envelope = envelope or ''
  room = room - #envelope
  local epoch, version, basis, life, tags = match(envelope, '^1 (%d+) (%d+) (%d+) (%d+) ([%x,]*) ')
  if not epoch then
    local status, detail = miss(name, suffix, leaseTerms, latestVersion, lease)
    return status, detail, 'damaged'
  end
  if epoch == part.epochText and version == latestVersion and survivesBulkInvalidations(part, tonumber(basis), tags) then
    local ttl = call('PTTL', valueKey)
    if ttl > 0 and (maxAge < 0 or math.max(life - ttl, 0) < maxAge) then return 'value', envelope, ttl end
  end
  return miss(name, suffix, leaseTerms, latestVersion, lease)
end

for i = FIRST_ITEM, #ARGV, 4 do
  room = room + ARGV[i + 3]
  addItem(reply, fetch(ARGV[i], ARGV[i + 1], ARGV[i + 2]))
end
return finish(part, reply, false)
