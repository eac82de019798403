-- The write before, or the write after, an Update's function.
--
-- ARGV[6...]  operation, key, token, and milliseconds: the life of the mark, or of the value
-- ARGV[10...] only after: the epoch and seq of the write before, the sealed value,
--             "likely" or "unlikely", and the milliseconds in which a commit may yet come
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
local mine = force('ZREM', marks, token) == 1
local others = redis.call('ZCOUNT', marks, int(millis()), '+inf')
local version = tonumber(redis.call('MGET', prefix .. 'version:' .. name)[1] or 0)
local alone = mine and others == 0 and tonumber(ARGV[10]) == epoch and version == began

changeKey(op, name, 0)
local doubt = tonumber(ARGV[14])
if ARGV[13] == 'likely' then mark(name, 'doubt', doubt) else markLag('k' .. name, doubt, 0) end
if life > 0 and alone and current(began, tagsOf(sealed)) then
  store(name, schema, seq, seq, life, sealed)
  add(life)
else
  add(0)
end
return answer(publish())
