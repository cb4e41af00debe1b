package logging

import (
	"bufio"
	"io"
	"strings"
	"testing"

	"go.uber.org/zap"
)

func TestStuckOutputBlocksNobodyAndTheLossIsReported(t *testing.T) {
	r, w := io.Pipe()
	log, flush := New(w, zap.InfoLevel)
	for range queuedLines + 100 {
		log.Info("line")
	}
	lines := bufio.NewScanner(r)
	if lines.Scan(); !lines.Scan() || !strings.Contains(lines.Text(), "log lines were dropped") {
		t.Errorf("the second line is %q", lines.Text())
	}
	_ = r.Close()
	flush()
}
