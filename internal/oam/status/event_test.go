package status

import (
	"strings"
	"testing"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/event"
)

func TestLogLineOfACutNamesTheDefectAndItsConsequences(t *testing.T) {
	var line strings.Builder
	log := zap.New(zapcore.NewCore(zapcore.NewConsoleEncoder(zap.NewProductionEncoderConfig()), zapcore.AddSync(&line), zap.WarnLevel))
	e := Event{Kind: event.StateChanged, Previous: bfd.Up, Session: Info{Defects: defect.LossOfContinuity, SignalFail: true}}
	if e.Log(log); !strings.Contains(line.String(), `"defects": ["loss-of-continuity"], "signal_fail": true, "alarm": false`) {
		t.Error(line.String())
	}
}
