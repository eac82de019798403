-- Stores loaded values whose leases still stand, and gives the leases up. It also
-- renews the leases of loads that are still running.
--
-- Takes from record.lua: TAG_LAG_RETENTION, int, millis, readPartition, recordField,
-- suffixOf, checkHistory, newReply, addItem, finish.
-- Takes from value.lua: eachTag, survivesBulkInvalidations, storeValue.
-- Takes from lease.lua: parseLease, isLagging.
--
-- Replies with each value's version and life, or with zeros if it was not stored.

local recordKey = KEYS[1]
local claims = ARGV[1]
local schema = ARGV[2]
local shortLife = ARGV[3] -- milliseconds from its lease that a value may live if it may be an old row
local replicaLag = ARGV[4] -- milliseconds
-- Then five arguments for each key:
--   name
--   lease   as fetch.lua returned it
--   life    milliseconds that the value lives. 0 gives up the lease and stores nothing.
--           A negative life stores nothing, and renews the lease for that long.
--   sealed  the value
--   settled 0, or for a value that was built from other cached values, a seq that the
--           partition had reached some time before the load began
local FIRST_ITEM = 5

local part, reply = readPartition(recordKey), newReply()
checkHistory(part, claims, 'reading')

-- Whether a load that began at `taken` may have read an old row from a database
-- replica, for a reason that its lease does not show. A value's tags are known only
-- after its load, and the writes just before this epoch were lost with the last one.
local function mayHaveLagged(tags, taken)
  if replicaLag ~= '0' and math.abs(taken - recordField(part, 'born')) <= tonumber(replicaLag) then return true end
  if part.tagged <= 0 then return false end
  for tag in eachTag(tags) do
    if isLagging(part, 't' .. tag, tonumber(taken), TAG_LAG_RETENTION) then return true end
  end
  return false
end

-- Returns the reply's fields for one key.
local function fill(name, lease, life, sealed, settled)
  local prefix, suffix = part.prefix, suffixOf(part, name)
  local leaseKey, versionKey = prefix .. 'lease' .. suffix, prefix .. 'version' .. suffix
  local found = call('MGET', leaseKey, versionKey)
  local standingLease, latestVersion = found[1], found[2]
  -- The whole lease must match, not only its token: a delayed copy of the fetch can
  -- take a later lease with the same token.
  if standingLease ~= lease then return 0 end
  if life < 0 then
    call('PEXPIRE', leaseKey, int(-life))
    return 0
  end
  call('DEL', leaseKey)
  local token, basis, taken, marked = parseLease(part, lease)
  if not token or life == 0 then return 0 end

  -- A value that was built from other cached values may follow a recent write to itself.
  -- The same writer may then be about to invalidate one of those other values.
  local followsRecentWrite = settled ~= '0'
    and ((tonumber(latestVersion) or 0) > tonumber(settled) or not survivesBulkInvalidations(part, tonumber(settled), sealed))
  if marked or followsRecentWrite or mayHaveLagged(sealed, taken) then
    life = math.min(life, shortLife - math.abs(millis() - taken))
  end
  if life <= 0 or not survivesBulkInvalidations(part, tonumber(basis), sealed) then return 0 end

  -- A key with no version takes the present seq. So does one whose version is ahead
  -- of seq: that is left from another epoch, and a later write could get the same.
  local version = latestVersion and match(latestVersion, '^[1-9]%d*$')
  if not version or tonumber(version) > part.seq then version = part.seqText end
  local lifeText, versionLife = int(life), latestVersion and call('PTTL', versionKey) or 0
  call('SET', versionKey, version, 'PX', versionLife > life and int(versionLife) or lifeText)
  storeValue(part, prefix .. 'value:' .. schema .. suffix, version, basis, lifeText, sealed)
  return version, lifeText
end

for i = FIRST_ITEM, #ARGV, 5 do
  addItem(reply, fill(ARGV[i], ARGV[i + 1], tonumber(ARGV[i + 2]), ARGV[i + 3], ARGV[i + 4]))
end
return finish(part, reply, false)
