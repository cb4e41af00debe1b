package store

import (
	"bytes"
	"encoding/json"
	"testing"
)

func FuzzRecord(f *testing.F) {
	f.Add(awkwardName, []byte(`{"fec": "<&>", "labels": [1e2, null]}`))
	f.Fuzz(func(t *testing.T, name string, data []byte) {
		_, _ = parseRecord(data)
		text, err := formatRecord(Path, name, data)
		if err != nil {
			return
		}
		want, _ := json.Marshal(json.RawMessage(data))
		if r, ok := parseRecord(text); !ok || r.Name != name || !bytes.Equal(r.Data, want) {
			t.Fatalf("%q reads as %+v", text, r)
		}
	})
}
