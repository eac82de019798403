-- The roster: the nodes that use this server, each scored by a time at which it had
-- no write waiting for Redis. After an outage a node need wait only for these.
--
-- Takes from record.lua: int, millis, callFixingType.

-- Enters a node's report. `cleanAt` is when it had no write waiting, or 0 if it has
-- some. Returns how many milliseconds old the oldest report of another node is, and
-- whether the roster has all the nodes that may have writes waiting.
local function report(part, node, cleanAt, bound, recovery, nowText)
  local ROSTER_LIFE = 60000 -- milliseconds, beyond the time for which it keeps a silent node
  -- An outage of more than this many times the recovery time is long enough for nodes to have started in it.
  local LONG_OUTAGE = 5

  local key, now = part.prefix .. 'roster', millis()
  local fields = call('HMGET', part.record, 'reported', 'resumed', 'partial', 'bound')
  local reported, lastResumed, lastPartial = tonumber(fields[1]) or 0, tonumber(fields[2]) or 0, tonumber(fields[3]) or 0
  local resumed, partial, lastBound = lastResumed, lastPartial, tonumber(fields[4])
  local oldest = callFixingType('ZRANGE', key, '0', '1', 'WITHSCORES')

  if #oldest == 0 or now < reported or now - reported > LONG_OUTAGE * recovery or part.shared.unstamped > reported then
    partial = math.max(partial, now + recovery)
  end
  -- Nodes that report at different intervals drop each other from the roster.
  if lastBound and lastBound ~= bound then partial = math.max(partial, now + math.max(bound, lastBound) + recovery) end
  if now - reported > bound or resumed > now then resumed = now end
  if resumed == lastResumed and partial == lastPartial and bound == lastBound then
    call('HSET', part.record, 'reported', nowText)
  else
    call('HSET', part.record, 'reported', nowText, 'resumed', int(resumed), 'partial', int(partial), 'bound', int(bound))
  end

  -- A node is dropped only for a silence during which others were heard.
  local silentSince = now - bound - recovery
  if #oldest > 0 and tonumber(oldest[2]) < silentSince and now - resumed >= recovery then
    call('ZREMRANGEBYSCORE', key, '-inf', int(silentSince))
    oldest = call('ZRANGE', key, '0', '1', 'WITHSCORES')
  end
  local joined = call('ZADD', key, int(math.max(math.min(cleanAt, now), now - bound)), node) == 1
  if joined or reported - reported % 1000 ~= now - now % 1000 then call('PEXPIRE', key, int(bound + recovery + ROSTER_LIFE)) end

  local other = tonumber(oldest[oldest[1] == node and 4 or 2] or now)
  return math.abs(now - other), partial <= now
end
