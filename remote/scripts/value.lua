-- What makes a value valid, and how values and leases are stored.
--
-- Takes from record.lua: int, callFixingType, keyOf, recordField.
--
-- A "basis" is the partition's seq when a value's load began. Tags are passed as
-- in the envelope: each in hex, followed by a comma.

-- Whether a value's basis is no older than the last write to each of its tags.
local function survivesTagWrites(part, basis, tags)
  if basis >= part.tagged or tags == '' then return true end
  local key = part.prefix .. 'tags'
  if callFixingType('ZCARD', key) == 0 then return false end -- evicted, so any tag may have been written
  local floor = recordField(part, 'tag_floor')
  for tag in string.gmatch(tags, '(%x*),') do
    if basis < tonumber(call('ZSCORE', key, tag) or floor) then return false end
  end
  return true
end

-- Whether a value's basis is no older than the last Clear, and than the last write
-- to each of its tags.
local function survivesBulkInvalidations(part, basis, tags)
  return basis >= part.cleared and survivesTagWrites(part, basis, tags)
end

-- Whether a load that began at `since` may have missed a write to a member of
-- "lagging", whose score is `retention` later than the end of its lag. The record
-- says until when that set matters; if it was evicted before then, any load may have.
local function isLagging(part, member, since, retention)
  local ends = call('HMGET', part.record, 'lag_all', 'lag_some')
  if tonumber(ends[1] or 0) >= since then return true end
  if tonumber(ends[2] or 0) < since then return false end
  local key = part.prefix .. 'lagging'
  return callFixingType('ZCARD', key) == 0 or (call('ZSCORE', key, member) or 0) - retention >= since
end

-- Returns an envelope's list of tags without the origin that may come first.
local function withoutOrigin(tags) return tags and match(tags, '^F%x*,(.*)') or tags end

-- Returns the tags of a sealed value, which is the part of an envelope that the node writes.
local function tagsOf(sealed) return withoutOrigin(match(sealed, '^([%x,]*) ')) end

-- Stores a sealed value for `life` milliseconds, and keeps its version key at least as long.
local function storeValue(part, schema, name, version, basis, life, sealed)
  local header = '1 ' .. part.epochText .. format(' %d %d %d ', version, basis, life)
  local versionKey = keyOf(part, 'version', name)
  call('SET', versionKey, int(version), 'PX', int(math.max(life, call('PTTL', versionKey))))
  call('SET', keyOf(part, 'value:' .. schema, name), header .. sealed, 'PX', int(life))
end

-- A lease is "token epoch basis taken marked": who took it, where the partition
-- stood, when, and whether the database might still have returned an old row then.
local function formatLease(part, token, taken, marked)
  return format('%s %d %d %d %d', token, part.epoch, part.seq, taken, marked and 1 or 0)
end

-- Returns a lease's token, basis, taken and marked. Returns nothing for a lease from
-- another epoch or from before a Clear, since its load could not be stored anyway.
local function parseLease(part, lease)
  local token, epoch, basis, taken, marked = match(lease or '', '^(%w+) (%d+) (%d+) (%d+) ([01])$')
  if token and tonumber(epoch) == part.epoch and tonumber(basis) >= part.cleared then
    return token, tonumber(basis), tonumber(taken), marked == '1'
  end
end
