package logging

import (
	"fmt"
	"io"
	"os"
	"strings"
	"syscall"
	"testing"

	"go.uber.org/zap"
)

func TestLinesHaveTheirPriorityOnlyInTheJournal(t *testing.T) {
	for other, want := range []string{"<7> <6> <4> <3> <2> <5> <2> <5> ", ""} {
		r, w, err := os.Pipe()
		if err != nil {
			t.Fatal(err)
		}
		var stat syscall.Stat_t
		if err := syscall.Fstat(int(w.Fd()), &stat); err != nil {
			t.Fatal(err)
		}
		t.Setenv("JOURNAL_STREAM", fmt.Sprintf("%d:%d", stat.Dev, stat.Ino+uint64(other)))
		log, flush := New(w, zap.DebugLevel)
		log.Debug("line")
		log.With(zap.Int("n", 1)).Info("line")
		log.Warn("session", zap.String("event", "state"), zap.String("reason", "two\nlines"))
		log.Error("line")
		log.Warn("session", zap.String("event", "alarm"))
		log.Info("session", zap.String("event", "alarm-cleared"))
		log.Warn("protection group", zap.String("event", "group-alarm"))
		log.Info("protection group", zap.String("event", "group-alarm-cleared"))
		flush()
		_ = w.Close()
		text, _ := io.ReadAll(r)
		_ = r.Close()
		var got string
		for line := range strings.Lines(string(text)) {
			if line[0] == '<' {
				got += line[:3] + " "
			}
		}
		if got != want || strings.Count(string(text), "\n") != 8 {
			t.Errorf("want %q:\n%s", want, text)
		}
	}
}
