package history

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/daemon/apijson"
	"github.com/lspoam/lspoam/internal/daemon/journal"
)

// BenchmarkFullJournal searches 64 MiB of outages of 1,000 paths.
func BenchmarkFullJournal(b *testing.B) {
	var text bytes.Buffer
	for i := 0; text.Len() < 64<<20; i++ {
		e := &api.WatchResponse{Time: timestamppb.New(second(i)), Kind: "state", Name: fmt.Sprint("lsp-", i%1000), Fec: "ldp:192.0.2.2/32", Role: "ingress", State: "up"}
		if i/1000%2 == 1 {
			e.State, e.SignalFail, e.Defects, e.Reason = "down", true, []string{"remote-defect"}, "the egress stopped hearing this end"
		}
		line, _ := apijson.Marshal(e)
		text.Write(append(line, '\n'))
	}
	j := journal.Journal{Dir: b.TempDir()}
	if err := os.WriteFile(filepath.Join(j.Dir, "events-00000001.jsonl"), text.Bytes(), 0o600); err != nil {
		b.Fatal(err)
	}
	for name, want := range map[string]int{"": 1000, "lsp-7": 1} {
		b.Run("name="+name, func(b *testing.B) {
			for b.Loop() {
				h := History{Period: Period{End: epoch.Add(1000 * time.Hour)}, Name: name}
				for r := range j.Records(b.Context(), name) {
					h.Add(r)
				}
				if got := len(h.Paths(h.End)); got != want {
					b.Fatalf("%d paths", got)
				}
			}
		})
	}
}
