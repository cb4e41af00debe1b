package bootstrap

import (
	"github.com/lspoam/lspoam/internal/model/path"
)

func admitsInPlaceOf(t *path.Table, p, old *path.Path, targets []path.Target) error {
	if old != nil {
		t.Remove(old)
		defer t.Add(old)
	}
	if t.Len() >= path.Max {
		return path.ErrTooMany
	}
	if misfit := t.Admits(p, targets); misfit != nil {
		return misfit
	}
	return nil
}
