package offheap_test

import (
	"fmt"
	"log"

	"github.com/tiercache/tiercache/local/offheap"
)

func Example() {
	pages, err := offheap.New(offheap.Options{MaxBytes: 256 << 20})
	if err != nil {
		log.Fatal(err)
	}
	defer pages.Close()

	if err := pages.Set("/tea", []byte("<h1>Tea</h1>")); err != nil {
		log.Print(err) // too large
	}
	var buf []byte // reuse it, and reads allocate nothing
	buf, ok := pages.Get(buf[:0], "/tea")
	fmt.Println(string(buf), ok)
	// Output: <h1>Tea</h1> true
}
