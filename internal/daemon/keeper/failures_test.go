package keeper

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/lspoam/lspoam/internal/bootstrap"
	"github.com/lspoam/lspoam/internal/daemon/store"
)

func keeperOfFailures(t *testing.T) (*Keeper, string) {
	dir := t.TempDir()
	s, _, err := store.Open(dir)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Close)
	return &Keeper{failures: newFailures(s)}, dir
}

func expectFiles(t *testing.T, k *Keeper, dir string, want int) {
	t.Helper()
	err := k.Flush()
	if files, _ := filepath.Glob(dir + "/failures-*.json"); err != nil || len(files) != want {
		t.Fatalf("%d files, want %d: %v", len(files), want, err)
	}
}

func TestAnyNumberOfFailuresTakesAFewFilesAndLeavesNone(t *testing.T) {
	k, dir := keeperOfFailures(t)
	for i := range 5000 {
		k.failures.set(fmt.Sprint("p", i), &bootstrap.Record{ServerFailed: true})
	}
	expectFiles(t, k, dir, shardCount)
	for i := range 5000 {
		k.failures.set(fmt.Sprint("p", i), nil)
	}
	expectFiles(t, k, dir, 0)
}

func TestFailureThatCannotBeStoredIsStoredLater(t *testing.T) {
	k, dir := keeperOfFailures(t)
	k.failures.set("p", &bootstrap.Record{ServerFailed: true})
	if err := os.Rename(dir, dir+"-away"); err != nil {
		t.Fatal(err)
	}
	if err := k.Flush(); !errors.Is(err, store.ErrWrite) {
		t.Errorf("with no folder: %v", err)
	}
	if err := os.Rename(dir+"-away", dir); err != nil {
		t.Fatal(err)
	}
	expectFiles(t, k, dir, 1)
}
