-- Whose keys are in the Bloom filter. Deploys may list different rows, or name them
-- differently, so a node believes the filter only if its own listing went into it.
-- "listed:ID" holds the token of the filter that the listing with that ID last went into.
--
-- Takes from record.lua: millis.

-- Parses the argument "id ttl anonymous", where ttl is in milliseconds and anonymous is
-- 1 if the caller believes a filter whose builder recorded no listing. Returns nil
-- for an empty argument, whose sender believes any filter.
local function parseListing(part, text)
  if text == '' then return nil end
  local id, ttl, anonymous = match(text, '^(%w+) (%d+) ([01])$')
  return id and {
    listedKey = part.prefix .. 'listed:' .. id,
    nodesKey = part.prefix .. 'listers:' .. id,
    ttl = tonumber(ttl),
    trustsAnonymous = anonymous == '1',
  }
end

-- Returns for how many more milliseconds a node with this listing may believe the
-- filter. That is not positive if it may not.
local function believedFor(listing, bloom)
  local left = call('PTTL', bloom.key)
  if not listing then return left end
  if call('MGET', listing.listedKey)[1] == bloom.token then
    return math.min(left, call('PTTL', listing.listedKey))
  end
  -- The token of a builder that records its listing starts with L.
  local began = match(bloom.token, '^[%l%d]+T(%d+)$')
  if not began or not listing.trustsAnonymous then return 0 end
  return math.min(left, math.floor(tonumber(began) / 1000) + listing.ttl - millis())
end

