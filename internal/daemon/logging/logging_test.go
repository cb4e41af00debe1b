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

func TestLongLinesTakeBoundedMemoryAndGiveItBack(t *testing.T) {
	q, line := &queue{lines: make(chan []byte, queuedLines)}, make([]byte, 1<<20)
	stopped := make(chan struct{})
	close(stopped)
	for range 2 {
		for range 20 {
			_, _ = q.Write(line)
		}
		if len(q.lines) != 16 || q.dropped.Load() != 4 {
			t.Errorf("%d lines are queued, and %d dropped", len(q.lines), q.dropped.Load())
		}
		q.copyTo(io.Discard, stopped)
	}
}
