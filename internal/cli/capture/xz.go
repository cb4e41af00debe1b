package capture

import (
	"bufio"
	"bytes"
	"errors"
	"io"

	"github.com/ulikunitz/xz"
)

// An xzReader fails if the stream has no footer. Package xz alone would take a file that is cut
// between two blocks for a whole one.
type xzReader struct {
	plain io.Reader
	last  lastByte
}

func newXZReader(packed io.Reader) (_ *xzReader, err error) {
	x := new(xzReader)
	x.plain, err = xz.NewReader(bufio.NewReader(io.TeeReader(packed, &x.last)))
	return x, err
}

func (x *xzReader) Read(p []byte) (int, error) {
	const endOfFooter = 'Z'
	n, err := x.plain.Read(p)
	if errors.Is(err, io.EOF) && x.last != endOfFooter {
		err = io.ErrUnexpectedEOF
	}
	return n, err
}

// A lastByte keeps the last byte that was written to it, apart from zero padding.
type lastByte byte

func (l *lastByte) Write(p []byte) (int, error) {
	if unpadded := bytes.TrimRight(p, "\x00"); len(unpadded) > 0 {
		*l = lastByte(unpadded[len(unpadded)-1])
	}
	return len(p), nil
}
