-- The start of every script: reads the partition record, notices lost history,
-- and builds the reply.
--
-- Redis has no imports, so a script is several files joined. The last one names
-- its arguments at its top. The files before it define constants and functions,
-- which are handed the state that they work on. docs/protocol.md describes the
-- keys and the fields of the record.
--
-- Every script starts with the same keys and argument:
--
-- KEYS[1]  The partition record. The other keys share its prefix, and so its slot.
--          Scripts derive their names, and nodes declare them after KEYS[2].
-- KEYS[2]  A key that exists only while the clock is read. A cluster refuses a script
--          with a missing key while its slot migrates and the partition is split.
-- ARGV[1]  The caller's claims. Each part is optional, and they come in this order:
--            "epoch term seq ,"       the furthest position seen, once for each term
--            "@epoch=seq:stamp=..."   the stamps seen in an epoch; see stampAt
--            "~n"                     a random number below 1000; see millis
--            "/pattern"               the way in which the caller hears of writes; see WAY_LIFE
--            "!"                      the caller uses Sentinel; see identifyServer

-- Redis runs a script from its top at each call. It makes every function anew, and
-- boxes every local that a function uses, which costs about as much as the commands do.
-- So a constant is in the function that needs it, and functions that few calls need are
-- inside another, which returns them. Redis takes a number faster as text.

local RECORD_LIFE = '86400000' -- milliseconds

-- A tag stays in "lagging" this many milliseconds past the end of its lag. A
-- value's tags are known only after its load, and a slow load must still find them.
local TAG_LAG_RETENTION = 600000

-- Bytes of the log that the head repeats.
local HEAD_LOG = 128

local call, tryCall, match, format, tonumber = redis.call, redis.pcall, string.match, string.format, tonumber

-- Formats an integer exactly. Concatenation and tostring keep only 14 digits.
local function int(n) return format('%d', n) end

-- Returns Redis's clock in milliseconds, and sets `micros`. The clock is read at most
-- once, so that a whole script sees one time. Where TIME is refused, the life left to a
-- key gives the milliseconds, and the caller's random number keeps the epochs and stamps
-- of one millisecond apart.
local micros
local function millis()
  if not micros then
    local now = tryCall('TIME')
    if type(now) == 'table' and now[1] then
      micros = now[1] * 1000000 + now[2]
    else
      local guardKey, claims, far = KEYS[2], ARGV[1], 4000000000000
      call('SET', guardKey, '', 'PXAT', int(far))
      micros = (far - call('PTTL', guardKey)) * 1000 + (match(claims, '~(%d+)') or 0)
      call('DEL', guardKey)
    end
  end
  return (micros - micros % 1000) / 1000
end

-- Like redis.call, but a key of the wrong type is deleted and the command run
-- again. Otherwise one stray key would make every script fail until it expired.
local function callFixingType(command, key, ...)
  local reply = tryCall(command, key, ...)
  if type(reply) ~= 'table' or not reply.err then return reply end
  if string.find(reply.err, 'WRONGTYPE', 1, true) then call('DEL', key) end
  return call(command, key, ...)
end

-- Returns the table that other functions take as `part`. A function that changes
-- one of these fields in Redis changes it in the table too. The numbers may be nil
-- until checkHistory has run.
local function readPartition(recordKey)
  local fields = callFixingType('HMGET', recordKey, 'epoch', 'term', 'seq', 'cleared', 'tagged', 'settling',
    'log', 'log_epoch', 'log_seq', 'braces')
  local epoch, log = tonumber(fields[1]), fields[8] == fields[1] and fields[7]
  return {
    record = recordKey,
    prefix = string.sub(recordKey, 1, -10), -- without "partition"
    epochText = fields[1],
    termText = fields[2],
    seqText = fields[3],
    epoch = epoch,
    term = fields[2] == fields[1] and epoch or tonumber(fields[2]),
    seq = tonumber(fields[3]),
    cleared = fields[4] == '0' and 0 or tonumber(fields[4]),
    tagged = fields[5] == '0' and 0 or tonumber(fields[5]),
    settling = fields[6] and tonumber(fields[6]), -- false unless the server has just changed
    log = log or '1:0,', -- see stampAt; that is the log of an epoch that has had no stamped write
    stamp = log and match(log, '^%d+:(%d+)') or '0', -- of the history up to seq
    stamped = log and fields[9] == fields[3], -- the last change came from a script that knows stamps
    braces = fields[10], -- see suffixOf
    shared = false, -- see readShared; checkHistory sets it, unless the script only reads and all is well
  }
end

-- Returns what follows the kind, such as "version", in the keys of a name. Some servers
-- would take braces in a name for a hash tag, so those are escaped. Scripts that know no
-- stamps do not escape them, so once one is seen they stay raw, until writeClear.
local function suffixOf(part, name)
  if part.braces == 'raw' or not string.find(name, '[{}]') then return ':' .. name end
  if not part.braces then
    part.braces = 'escaped'
    call('HSET', part.record, 'braces', 'escaped')
  end
  return '~' .. string.gsub(name, '[{}%%]', { ['{'] = '%7B', ['}'] = '%7D', ['%'] = '%25' })
end

-- Reads a numeric field of the record that readPartition leaves out, or 0.
local function recordField(part, name) return tonumber(call('HGET', part.record, name) or 0) or 0 end

-- Returns the functions for a caller that is not up to date, or a record that needs mending.
local function historyFunctions()
  -- Returns the stamp of the history up to a seq, or nil if the log does not go back
  -- that far. After a failover, new writes can reuse the seqs of lost ones, but not
  -- their stamps. The log has "seq:stamp," for each write that changed the stamp, newest
  -- first, and goes on in the record's fields "log:N", from the highest N down.
  local function stampAt(part, seq)
    local entries, at, chunk = part.log, 1, nil
    while entries do
      local from, stamp, after = match(entries, '^(%d+):(%d+),()', at)
      if not from then
        chunk = (chunk or recordField(part, 'log_next')) - 1
        entries = call('HGET', part.record, 'log:' .. chunk)
        after = entries and match(entries, '^%d* ?()') -- past the time at which it was cut
      elseif tonumber(from) <= seq then
        return stamp
      end
      at = after
    end
  end

  -- Whether the caller has seen a write that the record does not account for. A claim on
  -- an earlier epoch is ignored: those values are void already.
  local function lacksClaim(part, claims)
    local at = 1
    while true do
      local epoch, term, seq, after = match(claims, '^(%d+) (%d+) (%d+) ?,?()', at)
      if not epoch then break end
      if epoch ~= part.epochText then
        if tonumber(epoch) > part.epoch then return true end
      elseif term == part.termText then
        if tonumber(seq) > part.seq then return true end
      elseif tonumber(term) ~= recordField(part, 'last_term') or tonumber(seq) > recordField(part, 'last_seq') then
        return true
      end
      at = after
    end
    local epoch, after = match(claims, '^@(%d+)()', at)
    while epoch == part.epochText do
      local seq, stamp
      seq, stamp, after = match(claims, '^=(%d+):(%d+)()', after)
      if not seq then break end
      if (stampAt(part, tonumber(seq)) or stamp) ~= stamp then return true end
    end
    return false
  end

  -- Voids every value of the partition. The new epoch is later than any that the
  -- record or the caller knows of, even if Redis's clock has gone back.
  local function startEpoch(part, claims)
    local now = millis()
    local epoch = math.max(micros, (part.epoch or 0) + 1, (part.term or 0) + 1)
    for claimed in string.gmatch(claims, '(%d+) %d+ %d+') do epoch = math.max(epoch, claimed + 1) end
    local text, prefix = int(epoch), part.prefix
    part.epoch, part.term, part.epochText, part.termText = epoch, epoch, text, text
    part.seq, part.seqText, part.cleared, part.tagged = 1, '1', 0, 0
    part.log, part.stamp, part.stamped = '1:0,', '0', false
    -- HSET comes first so that a server out of memory refuses all of this or none.
    call('HSET', part.record, 'epoch', text, 'term', text, 'seq', 1, 'cleared', 0, 'tagged', 0,
      'tag_floor', 0, 'last_term', 0, 'last_seq', 0, 'born', int(now), 'format', 1)
    call('PEXPIRE', part.record, RECORD_LIFE)
    call('DEL', prefix .. 'tags', prefix .. 'receipts', prefix .. 'filter', prefix .. 'filter-next')
  end

  -- Stops escaping names; see suffixOf.
  local function useRawNames(part)
    -- The writer of a mark under an escaped name may not live to place it again.
    local marked = part.braces and tryCall('ZRANGE', part.prefix .. 'writers', 0, -1, 'WITHSCORES') or {}
    for i = 1, #marked, 2 do
      local key, life = part.prefix .. 'writing:' .. marked[i], marked[i + 1] - millis()
      if life > 0 and string.find(marked[i], '[{}]') and tryCall('ZADD', key, marked[i + 1], 'doubt') == 1 then
        call('PEXPIRE', key, int(math.max(life, call('PTTL', key))))
      end
    end
    part.braces = 'raw'
    call('HSET', part.record, 'braces', 'raw')
  end

  -- Follows a clock that has stepped back. The times that affect the whole partition go back
  -- with it, or values would live briefly until it caught up. A script that knows no stamps
  -- does not do this, so a lag that it has begun since the step may be hidden behind them.
  local function stepBack(part, step)
    local lagSome, lagAll = recordField(part, 'lag_some'), recordField(part, 'lag_all')
    local hiddenUntil = part.stamped and 0 or millis() + call('PTTL', part.prefix .. 'lagging') -- the set outlives its lags
    local clearedSince = recordField(part, 'log_epoch') ~= part.epoch or (part.cleared or 0) > recordField(part, 'log_seq')
    call('HSET', part.record, 'lag_some', int(math.max(lagSome - step, math.min(lagSome, hiddenUntil))),
      'lag_all', int(clearedSince and lagAll or math.max(lagAll - step, 0)))
  end

  return { lacksClaim = lacksClaim, startEpoch = startEpoch, useRawNames = useRawNames, stepBack = stepBack }
end

-- Starts a new term if another server has taken over, and records how far the last
-- one had got. Returns whether it has.
local function identifyServer(part, claims, recordExists)
  -- Sentinel promotes a replica without telling its primary, which goes on answering the
  -- clients that have yet to switch. The replica's leaving is the only sign that the
  -- primary gets, so reads then stop for a while.
  if string.sub(claims, -1) == '!' then
    local info = tryCall('INFO', 'replication')
    local now = type(info) == 'string' and tonumber(match(info, 'connected_slaves:(%d+)'))
    local before = recordField(part, 'replicas')
    if now and now < before then
      part.settling = millis()
      call('HSET', part.record, 'settling', int(part.settling))
    end
    if now and now ~= before then call('HSET', part.record, 'replicas', now) end
  end

  local info = tryCall('INFO', 'server')
  local at = type(info) == 'string' and string.find(info, 'run_id:', 1, true)
  local server, lastServer = at and string.sub(info, at + 7, at + 46), part.shared.server
  part.shared.anonymous = not server
  if not server or server == lastServer then return false end
  local changed = lastServer and recordExists
  if changed then
    local lastTerm = part.termText
    part.settling = millis()
    part.term = math.max(micros, part.term + 1)
    part.termText = int(part.term)
    call('HSET', part.record, 'term', part.termText, 'last_term', lastTerm, 'last_seq', int(part.seq), 'settling', int(part.settling))
  end
  call('HSET', part.record, 'server', server)
  return changed
end

-- Returns the record's fields that only writes and heartbeats need, and brings them up to date.
local function readShared(part, claims, recordExists)
  -- Milliseconds for which a sign of a script that knows no stamps is remembered.
  local UNSTAMPED_LIFE = 30000
  -- Milliseconds for which writes are published in a way ("pattern", "channel" or
  -- "shard") after a node has asked for it.
  local WAY_LIFE = 300000

  local fields, now = call('HMGET', part.record, 'unstamped', 'pattern', 'channel', 'shard', 'log_due', 'clock', 'server'), millis()
  local slash = string.find(claims, '/', 1, true)
  local way = slash and match(claims, '^%l+', slash + 1) or ''
  local shared = {
    unstamped = fields[1] and tonumber(fields[1]) or 0, -- until when a script that knows no stamps counts as present
    pattern = fields[2] and tonumber(fields[2]) or 0, -- until when each way is wanted
    channel = fields[3] and tonumber(fields[3]) or 0,
    shard = fields[4] and tonumber(fields[4]) or 0,
    logDue = fields[5], -- see commit in change.lua
    server = fields[7], -- see identifyServer
    anonymous = false, -- the server would not say which one it is
    way = way, -- in which the caller hears of writes, or ''
  }

  -- Such a script leaves a change that is not in the log, or a head that does not end as ours do.
  local headEnd = tryCall('GETRANGE', part.prefix .. 'head', '-1', '-1')
  if recordExists and not part.stamped or headEnd ~= '.' and headEnd ~= '' and type(headEnd) == 'string' then
    shared.unstamped = now + UNSTAMPED_LIFE
    call('HSET', part.record, 'unstamped', int(shared.unstamped))
  end

  local wayLeft = shared[way] and shared[way] - now
  if wayLeft and (wayLeft < WAY_LIFE / 2 or wayLeft > WAY_LIFE * 1.5) then
    shared[way] = now + WAY_LIFE
    call('HSET', part.record, way, int(shared[way]))
  end

  -- The time is noted about once a second.
  local step = (fields[6] and tonumber(fields[6]) or 0) - now
  if step >= 1000 then historyFunctions().stepBack(part, step) end
  if step >= 1000 or step <= -1000 then call('HSET', part.record, 'clock', int(now)) end
  return shared
end

-- Holds the record against the caller's claims. Starts a new term if the server
-- has changed, and a new epoch if history was lost. Every script calls this before
-- it uses the partition's position or suffixOf.
--
-- The purpose is "reading", "writing" or "identifying". INFO is slow, so the first two ask
-- which server this is only when something is wrong. Writes also ask for the sake of
-- nodes that know no stamps, from which a write with a reused seq would hide a loss.
local function checkHistory(part, claims, purpose)
  local exists = part.epoch and part.term and part.seq and part.cleared and part.tagged
  -- Most callers have seen just the last write, and their claims need no parsing.
  local epoch, seq = part.epochText, part.seqText
  local upToDate = exists
    and string.find(claims, epoch .. ' ' .. part.termText .. ' ' .. seq .. ' ,@' .. epoch .. '=' .. seq .. ':' .. part.stamp .. '~', 1, true) == 1
  local lost = not upToDate and (not exists or historyFunctions().lacksClaim(part, claims))
  if purpose == 'reading' and not lost and (part.stamped or part.braces ~= 'escaped') then return end

  part.shared = readShared(part, claims, exists)
  local mixed = part.shared.unstamped > millis()
  if (purpose == 'identifying' or lost or mixed) and identifyServer(part, claims, exists) then
    lost = lost or historyFunctions().lacksClaim(part, claims)
  end
  -- With escaped names, the two kinds of script have used different keys.
  if lost or mixed and part.braces == 'escaped' then historyFunctions().startEpoch(part, claims) end
  if mixed and part.braces ~= 'raw' then historyFunctions().useRawNames(part) end
  if not part.stamped then
    part.stamped = true
    call('HSET', part.record, 'log', part.log, 'log_epoch', part.epochText, 'log_seq', part.seqText)
  end
end

-- A reply is a flat list: epoch, term, seq, a flag whose meaning each script gives,
-- three fields for each item, and the stamp of the history up to seq.
local function newReply() return { 0, 0, 0, 0, nil, nil, nil, nil } end -- with room for one item

-- Appends one item's fields. The second and third default to 0.
local function addItem(reply, first, second, third)
  local n = #reply
  reply[n + 1], reply[n + 2], reply[n + 3] = first, second or 0, third or 0
end

-- Completes the reply. If the record may have changed, this also renews "head",
-- the copy of the record that a plain read gets along with a version.
local function finish(part, reply, flag)
  if part.shared then
    local head = part.settling and 'settling.' or '1 ' .. part.epochText .. ' ' .. part.termText .. ' ' .. part.seqText
      .. (part.cleared + part.tagged == 0 and ' 0 0 ' or format(' %d %d ', part.cleared, part.tagged))
      .. string.sub(part.log, 1, HEAD_LOG) .. '.'
    call('SET', part.prefix .. 'head', head, 'PX', RECORD_LIFE)
  end
  reply[1], reply[2], reply[3], reply[4] = part.epoch, part.term, part.seq, flag and 1 or 0
  reply[#reply + 1] = part.stamp
  return reply
end
