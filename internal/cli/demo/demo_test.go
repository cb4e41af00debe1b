package demo

import (
	"errors"
	"io"
	"strings"
	"testing"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type fullDisk struct{}

var errFull = errors.New("no space left")

func (fullDisk) Write([]byte) (int, error) { return 0, errFull }

func TestDemoTellsTheWholeStory(t *testing.T) {
	var out strings.Builder
	if err := Run(t.Context(), &out, io.Discard); err != nil {
		t.Fatal(err)
	}
	for text, want := range map[string]int{
		"PROPOSED": 3, "after the cut": 3, "meticulous-keyed-sha1": 2, "ingress  up": 3, "down   mis-connectivity": 2, "0::192.0.2.1::2::1": 2,
		"control-word     sbfd-ach": 2, "down   admin-down  false": 1,
	} {
		if got := strings.Count(out.String(), text); got != want {
			t.Errorf("%q appears %d times, want %d, in\n%s", text, got, want, &out)
		}
	}
}

func TestDemoFailsIfItsCaptureIsLost(t *testing.T) {
	if err := Run(t.Context(), io.Discard, fullDisk{}); !errors.Is(err, errFull) {
		t.Error(err)
	}
}
