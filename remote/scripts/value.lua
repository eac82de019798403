-- What makes a value count, and how one is stored.

-- Whether something read from the database at seq `basis` is newer than the last
-- Clear and than the last write to each of its tags (hex, each ending in a comma).
local function current(basis, tags)
  if basis < cleared then return false end
  if basis >= tagged or tags == '' then return true end
  local key = prefix .. 'tags'
  if force('ZCARD', key) == 0 then return false end
  local floor = field('tag_floor')
  for tag in string.gmatch(tags, '(%x*),') do
    if basis < tonumber(redis.call('ZSCORE', key, tag) or floor) then return false end
  end
  return true
end

-- Whether a load begun at `since` may have missed a write to a member of "lagging".
-- The record knows how long that set matters, so its eviction marks everything.
local function lagging(member, since, extra)
  local ends = redis.call('HMGET', record, 'lag_all', 'lag_some')
  if tonumber(ends[1] or 0) >= since then return true end
  if tonumber(ends[2] or 0) < since then return false end
  local key = prefix .. 'lagging'
  return force('ZCARD', key) == 0 or (redis.call('ZSCORE', key, member) or 0) - extra >= since
end

local function tagsOf(sealed) return string.match(sealed, '^([%x,]*) ') end

-- Stores a sealed value for life milliseconds, and keeps its version key as long.
local function store(name, schema, version, basis, life, sealed)
  local header = string.format('1 %d %d %d %d ', epoch, version, basis, life)
  local versionKey = prefix .. 'version:' .. name
  redis.call('SET', versionKey, int(version), 'PX', int(math.max(life, redis.call('PTTL', versionKey))))
  redis.call('SET', prefix .. 'value:' .. schema .. ':' .. name, header .. sealed, 'PX', int(life))
end

-- A lease is "token epoch seq taken marked". Returns all but the epoch, or
-- nothing for a lease whose load could not be stored anyway.
local function parseLease(lease)
  local token, e, basis, taken, marked = string.match(lease or '', '^(%w+) (%d+) (%d+) (%d+) ([01])$')
  if token and tonumber(e) == epoch and tonumber(basis) >= cleared then
    return token, tonumber(basis), tonumber(taken), marked == '1'
  end
end
