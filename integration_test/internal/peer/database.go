package peer

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"

	"github.com/tiercache/tiercache/tiered"
)

// A Database is a folder with a file for each row, which processes can share.
// A row must not be read while it is being written.
type Database string

// Write sets the content of a row.
func (db Database) Write(id int, text string) error {
	return os.WriteFile(db.path(id), []byte(text), 0o600)
}

func (db Database) read(id int) (row, error) {
	text, err := os.ReadFile(db.path(id))
	if errors.Is(err, fs.ErrNotExist) {
		return row{}, tiered.ErrNotFound
	}
	return row{id, string(text)}, err
}

func (db Database) remove(id int) error { return os.Remove(db.path(id)) }

func (db Database) path(id int) string { return filepath.Join(string(db), strconv.Itoa(id)) }
