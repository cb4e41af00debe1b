package wiretest

import (
	"flag"
	"os"
	"testing"
)

// RunSeeded is the body of a TestMain whose property tests draw the same cases
// in every run, unless -rapid.seed says otherwise.
func RunSeeded(m *testing.M) {
	for name, value := range map[string]string{"rapid.seed": "5884", "rapid.checks": "1000", "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
	os.Exit(m.Run())
}
