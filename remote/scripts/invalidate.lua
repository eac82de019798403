-- Applies writes. ARGV[6...] are pairs of operation and key or tag.
-- Replies with each write's seq; the flag says that publishing was refused.

open(true)
for i = 6, #ARGV, 2 do
  local op, name = ARGV[i], ARGV[i + 1]
  if op == 'clear' then
    clear()
  elseif op == 'tag' then
    changeTag(name)
  else
    changeKey(op, name, 0)
  end
  add(seq)
end
return answer(publish())
