-- What makes a value valid, and how it is stored.
--
-- Takes from record.lua: callFixingType, recordField.
--
-- A "basis" is the partition's seq when a value's load began. A "sealed" value is the
-- part of an envelope that the node writes. It starts with the tags: perhaps an origin,
-- and then each tag in hex, with a comma after each. Any text that starts so can be
-- passed as `tags`.

local function eachTag(tags) return string.gmatch(match(tags, '^F%x*,([%x,]*)') or match(tags, '^[%x,]*'), '(%x*),') end

-- Whether a value's basis is no older than the last write to each of its tags, and
-- than the last Clear unless `tagsOnly` is set.
local function survivesBulkInvalidations(part, basis, tags, tagsOnly)
  if basis < part.cleared and not tagsOnly then return false end
  if basis >= part.tagged then return true end
  local key, floor = part.prefix .. 'tags', nil
  for tag in eachTag(tags) do
    if not floor and callFixingType('ZCARD', key) == 0 then return false end -- evicted, so any tag may have been written
    floor = floor or recordField(part, 'tag_floor')
    if basis < tonumber(call('ZSCORE', key, tag) or floor) then return false end
  end
  return true
end

-- Stores a sealed value for `life` milliseconds. The numbers are given as text. The caller
-- must keep the version key at least as long.
local function storeValue(part, valueKey, version, basis, life, sealed)
  call('SET', valueKey, '1 ' .. part.epochText .. ' ' .. version .. ' ' .. basis .. ' ' .. life .. ' ' .. sealed, 'PX', life)
end
