package daemon

import (
	"io"
	"os"
	"path/filepath"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/lspoam/lspoam/internal/config"
)

// A process that hung instead would print nothing, ignore SIGTERM, and never be restarted.
func TestPanicLeavesRunWithoutWaitingForTheServers(t *testing.T) {
	dir, err := os.MkdirTemp("", "lspoam") // t.TempDir is too long for a socket's name
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	c, err := config.ParseYAML("{node: {id: 192.0.2.1}, control_socket: " + filepath.Join(dir, "control") + "}")
	if err != nil {
		t.Fatal(err)
	}
	const bug = "a bug"
	core := zapcore.NewCore(zapcore.NewJSONEncoder(zapcore.EncoderConfig{}), zapcore.AddSync(io.Discard), zap.InfoLevel)
	log := zap.New(core, zap.Hooks(func(e zapcore.Entry) error {
		if e.Message == "started" {
			panic(bug)
		}
		return nil
	}))
	d, err := Open(t.Context(), c, Options{Log: log})
	if err != nil {
		t.Fatal(err)
	}
	recovered := make(chan any, 1)
	go func() {
		defer func() { recovered <- recover() }()
		_ = d.Run(t.Context())
	}()
	select {
	case got := <-recovered:
		if got != bug {
			t.Errorf("Run ended with %v", got)
		}
	case <-time.After(20 * time.Second):
		t.Error("Run hangs")
	}
}
