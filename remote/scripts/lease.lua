-- A lease is "token epoch basis taken marked": who took it, where the partition
-- stood, when, and whether the database might still have returned an old row then.
--
-- Takes from record.lua: callFixingType.

-- Returns a lease's token, basis and time of taking as text, and whether it is marked. Returns
-- nothing for a lease from another epoch or from before a Clear, since its load could not
-- be stored anyway.
local function parseLease(part, lease)
  local token, epoch, basis, taken, marked = match(lease, '^(%w+) (%d+) (%d+) (%d+) ([01])$')
  if epoch == part.epochText and tonumber(basis) >= part.cleared then return token, basis, taken, marked == '1' end
end

-- Whether a load that began at `since` may have missed a write to a member of
-- "lagging", whose score is `retention` later than the end of its lag. The record
-- says until when that set matters; if it was evicted before then, any load may have.
local function isLagging(part, member, since, retention)
  local ends = call('HMGET', part.record, 'lag_all', 'lag_some')
  if ends[1] and tonumber(ends[1]) >= since then return true end
  if not ends[2] or tonumber(ends[2]) < since then return false end
  local key = part.prefix .. 'lagging'
  return callFixingType('ZCARD', key) == 0 or (call('ZSCORE', key, member) or 0) - retention >= since
end
