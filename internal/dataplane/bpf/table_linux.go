package bpf

import (
	"fmt"

	"github.com/lspoam/lspoam/internal/model/path"
)

// A kernelMap is the part of an eBPF map that a table writes to.
type kernelMap interface {
	Put(key, value any) error
	Delete(key any) error
}

// A table keeps a key in a kernel map for as long as any path uses it. Each path has at most one key.
type table[K comparable] struct {
	kernel   kernelMap
	newValue func(*path.Path) []byte
	keys     map[string]K // by the path's name
	users    map[K]int
}

func newTable[K comparable](m kernelMap, newValue func(*path.Path) []byte) table[K] {
	return table[K]{m, newValue, make(map[string]K), make(map[K]int)}
}

func (t *table[K]) has(name string) bool {
	_, ok := t.keys[name]
	return ok
}

// add does nothing if the path is in the table already.
func (t *table[K]) add(key K, p *path.Path) error {
	if t.has(p.Name) {
		return nil
	}
	if t.users[key] == 0 {
		if err := t.kernel.Put(&key, t.newValue(p)); err != nil {
			return fmt.Errorf("the kernel has no room for the path: %w", err)
		}
	}
	t.keys[p.Name] = key
	t.users[key]++
	return nil
}

// remove does nothing if the path is not in the table.
func (t *table[K]) remove(name string) {
	key, ok := t.keys[name]
	if !ok {
		return
	}
	delete(t.keys, name)
	t.users[key]--
	if t.users[key] == 0 {
		delete(t.users, key)
		_ = t.kernel.Delete(&key) // it fails only for a key that is not there
	}
}
