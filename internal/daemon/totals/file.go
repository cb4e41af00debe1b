package totals

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// A file is the magic, a record for each path, and a CRC-32 of all that. A record is a name
// after its length, and the numbers of a Total. Each number is a varint.
const (
	magic      = "lspoam totals 1\n"
	maxFile    = 8 << 20 // more than maxPaths records take
	unfinished = "unfinished"
)

var errDamaged = errors.New("the file is damaged")

// fields returns what a record stores, in order.
func (t *Total) fields() ([13]*int64, [3]*bool) {
	return [...]*int64{
		&t.Outbound.Sent, &t.Outbound.Lost, &t.Inbound.Sent, &t.Inbound.Lost,
		(*int64)(&t.MinDelay), (*int64)(&t.MaxDelay), (*int64)(&t.sumDelay),
		&t.loss.results, (*int64)(&t.loss.covered), (*int64)(&t.loss.pace),
		&t.delay.results, (*int64)(&t.delay.covered), (*int64)(&t.delay.pace),
	}, [...]*bool{&t.Octets, &t.loss.broken, &t.delay.broken}
}

func encode(all table) []byte {
	b := []byte(magic)
	for name, t := range all {
		b = append(binary.AppendVarint(b, int64(len(name))), name...)
		numbers, flags := t.fields()
		for _, n := range numbers {
			b = binary.AppendVarint(b, *n)
		}
		var bits int64
		for i, flag := range flags {
			if *flag {
				bits |= 1 << i
			}
		}
		b = binary.AppendVarint(b, bits)
	}
	return binary.BigEndian.AppendUint32(b, crc32.ChecksumIEEE(b))
}

// decode calls visit with each record, whose memory it then uses again.
func decode(b []byte, visit func(name []byte, t *Total)) error {
	end := len(b) - crc32.Size
	if end < len(magic) || !bytes.HasPrefix(b, []byte(magic)) || binary.BigEndian.Uint32(b[end:]) != crc32.ChecksumIEEE(b[:end]) {
		return errDamaged
	}
	b = b[len(magic):end]
	whole := true
	next := func() int64 {
		n, size := binary.Varint(b)
		b, whole = b[max(size, 0):], whole && size > 0
		return n
	}
	var t Total
	numbers, flags := t.fields()
	for len(b) > 0 {
		size := next()
		if size < 0 || size > int64(len(b)) {
			return errDamaged
		}
		name := b[:size]
		b = b[size:]
		for _, n := range numbers {
			*n = next()
		}
		bits := next()
		for i, flag := range flags {
			*flag = bits&(1<<i) != 0
		}
		if !whole {
			return errDamaged
		}
		visit(name, &t)
	}
	return nil
}

// A folder has a file for each period in which anything was measured.
type folder string

func (d folder) path(name string) string { return filepath.Join(string(d), name) }

func (d folder) read(p period, visit func(name []byte, t *Total)) error {
	f, err := os.Open(d.path(p.file()))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer func() { _ = f.Close() }()
	info, err := f.Stat()
	if err != nil {
		return err
	}
	b := make([]byte, min(info.Size(), maxFile))
	if _, err := io.ReadFull(f, b); err != nil {
		return err
	}
	return decode(b, visit)
}

// write replaces a period's file in one step. With sync, a loss of power cannot tear it.
func (d folder) write(p period, all table, sync bool) error {
	if err := os.MkdirAll(string(d), 0o700); err != nil {
		return err
	}
	f, err := os.OpenFile(d.path(unfinished), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	if _, err = f.Write(encode(all)); err == nil && sync {
		err = f.Sync()
	}
	if err = cmp.Or(err, f.Close()); err != nil {
		_ = os.Remove(f.Name()) // it only takes room
		return err
	}
	return os.Rename(f.Name(), d.path(p.file()))
}

// prune goes by number and not by age, so that a clock that is wrong for a while erases little.
// Files from the future are counted apart, so that they do not push out the present.
func (d folder) prune(now time.Time) error {
	entries, err := os.ReadDir(string(d))
	for _, s := range scales {
		current, seen := s.at(now).file(), make(map[bool]int)
		for i := len(entries) - 1; i >= 0; i-- {
			name := entries[i].Name()
			if !strings.HasPrefix(name, s.prefix) {
				continue
			}
			future := name > current
			if seen[future]++; seen[future] > s.recent+1 {
				err = cmp.Or(err, os.Remove(d.path(name)))
			}
		}
	}
	return err
}
