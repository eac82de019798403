package tiered_test

import (
	"context"
	"fmt"

	"github.com/tiercache/tiercache/tiered"
)

func Example_uuidKeys() {
	type UUID [16]byte // or uuid.UUID, or pgtype.UUID
	loadUser := func(context.Context, UUID) (string, error) { return "Ada", nil }

	users, err := tiered.New(tiered.Options[UUID, string]{Name: "user", Load: loadUser})

	exitOn(err)
	defer users.Close()
	fmt.Println(users.Get(context.Background(), UUID{0xf4, 0x7a}))
	// Output: Ada <nil>
}
