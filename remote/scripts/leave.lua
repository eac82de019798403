-- Takes a node that is closing off the roster, and out of its listing.
--
-- Takes from record.lua: callFixingType.
-- Takes from listing.lua: parseListing.
--
-- Replies with no position, and one item of zeros.

local part = { prefix = string.sub(KEYS[1], 1, -10) }
local listing = parseListing(part, ARGV[2])
local node = ARGV[3] -- the caller's id

callFixingType('ZREM', part.prefix .. 'roster', node)
if listing then callFixingType('ZREM', listing.nodesKey, node) end
return { 0, 0, 0, 0, 0, 0, 0, 0 }
