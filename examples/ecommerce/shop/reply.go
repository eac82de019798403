package shop

import (
	"encoding/json"
	"net/http"
)

// Reply sends body as JSON, unless err is set; then it returns err for [Handle].
func Reply[T any](w http.ResponseWriter, status int, body T, err error) error {
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // fails only if the client has gone
	return nil
}

// WriteError sends {"error": message}.
func WriteError(w http.ResponseWriter, status int, message string) {
	_ = Reply(w, status, map[string]string{"error": message}, nil)
}
