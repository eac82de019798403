-- The write before, or the write after, an Update's function.
--
-- ARGV[6...]  operation, key, token, and milliseconds: the life of the mark, or of the value
-- ARGV[10...] only after: the epoch and seq of the write before, the sealed value,
--             and the name and life of a mark to leave behind, if that life is not 0
--
-- Replies with the stored value's life, or 0; the flag says that publishing was refused.

open(true)
local op, name, token, life = ARGV[6], ARGV[7], ARGV[8], tonumber(ARGV[9])
if #ARGV == 9 then
  changeKey(op, name, life)
  mark(name, token, life)
  add(0)
  return answer(publish())
end

-- Two writers may reach the database and Redis in different orders. The value is
-- the database's last only if no other write overlapped this one.
local marks, began, sealed = prefix .. 'writing:' .. name, tonumber(ARGV[11]), ARGV[12]
-- The mark "lag" only shortens what loads store; any other stands for a write to come.
local mine = force('ZREM', marks, token) == 1
local others = redis.call('ZCOUNT', marks, int(millis()), '+inf')
if tonumber(redis.call('ZSCORE', marks, 'lag') or 0) >= millis() then others = others - 1 end
local version = tonumber(redis.call('MGET', prefix .. 'version:' .. name)[1] or 0)
local alone = mine and others == 0 and tonumber(ARGV[10]) == epoch and version == began

changeKey(op, name, 0)
if ARGV[14] ~= '0' then mark(name, ARGV[13], tonumber(ARGV[14])) end
if life > 0 and alone and current(began, tagsOf(sealed)) then
  store(name, schema, seq, seq, life, sealed)
  add(life)
else
  add(0)
end
return answer(publish())
