package database

import (
	"context"
	"math/rand/v2"
	"strings"
)

const columns = "id, name, price_cents, stock, promotion, category, revision"

var (
	qualities  = []string{"Compact", "Classic", "Folding", "Sturdy", "Light", "Nordic", "Everyday", "Vintage", "Large", "Slim"}
	colours    = []string{"amber", "black", "blue", "copper", "green", "grey", "ivory", "olive", "red", "teal", "white"}
	categories = []struct {
		name  string
		goods []string
	}{
		{"kitchen", []string{"kettle", "skillet", "teapot", "grater", "bread bin"}},
		{"garden", []string{"trowel", "planter", "hose reel", "bird feeder"}},
		{"office", []string{"desk lamp", "notebook", "stapler", "letter tray"}},
		{"outdoor", []string{"tent", "lantern", "rucksack", "flask"}},
		{"toys", []string{"kite", "puzzle", "train set", "spinning top"}},
		{"audio", []string{"speaker", "radio", "turntable", "headset"}},
		{"bath", []string{"towel", "mirror", "soap dish", "bath mat"}},
		{"tools", []string{"hammer", "wrench", "tool box", "spirit level"}},
	}
)

// fill inserts products numbered from 1, the same ones every time.
func fill(ctx context.Context, s session, table string, products int) error {
	const batch = 100
	random := rand.New(rand.NewPCG(1, 2))
	pick := func(words []string) string { return words[random.IntN(len(words))] }
	for first := 1; first <= products; first += batch {
		rows := min(batch, products-first+1)
		var args []any
		for id := first; id < first+rows; id++ {
			category, promotion := categories[(id-1)%len(categories)], ""
			if random.IntN(10) == 0 {
				promotion = "Free delivery"
			}
			name := pick(qualities) + " " + pick(colours) + " " + pick(category.goods)
			args = append(args, id, name, 100*random.IntN(200)+499, 10+random.IntN(490), promotion, category.name)
		}
		values := strings.Repeat(",(?,?,?,?,?,?,1)", rows)[1:]
		if _, err := s.ExecContext(ctx, "INSERT INTO "+table+" ("+columns+") VALUES "+values, args...); err != nil {
			return err
		}
	}
	return nil
}
