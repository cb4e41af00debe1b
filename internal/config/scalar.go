package config

import (
	"fmt"
	"net/netip"
	"path/filepath"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

// scalar returns the text of a value that is present.
func (v value) scalar() (string, bool) {
	switch raw := v.raw.(type) {
	case string:
		if raw != "" {
			return raw, true
		}
		v.fail("it is empty")
	case nil:
		if v.set {
			v.fail("it has no value")
		}
	default:
		v.fail("it must be a single word or number; quote it if it is one")
	}
	return "", false
}

// parsed returns what parse makes of v, or fallback if v is absent or wrong.
func parsed[T any](v value, fallback T, parse func(string) (T, error)) T {
	text, ok := v.scalar()
	if !ok {
		return fallback
	}
	result, err := parse(text)
	if err != nil {
		v.fail("%v", err)
		return fallback
	}
	return result
}

func inAnyCase[T any](parse func(string) (T, error)) func(string) (T, error) {
	return func(s string) (T, error) { return parse(strings.ToLower(s)) }
}

func (v value) textOr(fallback string) string {
	return parsed(v, fallback, func(s string) (string, error) { return s, nil })
}

// name reads a name that is safe to print in a table or a log.
func (v value) name() string {
	const longest = 128
	return parsed(v, "", func(s string) (string, error) {
		if len(s) > longest || !utf8.ValidString(s) || strings.ContainsFunc(s, func(r rune) bool { return !unicode.IsPrint(r) }) {
			return "", fmt.Errorf("a name has at most %d bytes, and no control characters", longest)
		}
		return s, nil
	})
}

// decimal rewrites a whole number such as 0x1f, 1_000 or 3.0, and leaves any other text as
// it is. A leading zero does not mean octal.
func decimal(s string) string {
	whole := strings.TrimSuffix(s, ".0")
	if n, err := strconv.ParseInt(whole, 10, 64); err == nil {
		return strconv.FormatInt(n, 10)
	}
	if n, err := strconv.ParseInt(whole, 0, 64); err == nil {
		return strconv.FormatInt(n, 10)
	}
	return s
}

func (v value) number(fallback, least, most int64) int64 {
	return parsed(v, fallback, func(s string) (int64, error) {
		n, err := strconv.ParseInt(decimal(s), 10, 64)
		if err != nil || n < least || n > most {
			return 0, fmt.Errorf("%q is not a whole number from %d to %d", s, least, most)
		}
		return n, nil
	})
}

// count reads a limit or a rate, which is at least 1.
func (v value) count(fallback int) int { return int(v.number(int64(fallback), 1, 1<<31-1)) }

func (v value) flag() bool { return v.flagOr(false) }

func (v value) flagOr(fallback bool) bool { return choose(v, fallback, true, false) }

// choose returns the choice that prints as v's text.
func choose[T any](v value, fallback T, choices ...T) T {
	return parsed(v, fallback, func(s string) (T, error) {
		for _, choice := range choices {
			if strings.EqualFold(s, fmt.Sprint(choice)) {
				return choice, nil
			}
		}
		return fallback, fmt.Errorf("%q is not %s", s, enumerate(choices, "or"))
	})
}

// readChoices returns a list of choices, which may be empty.
func readChoices[T any](v value, fallback, choices []T) []T {
	if !v.set {
		return fallback
	}
	var chosen []T
	for _, item := range v.list() {
		chosen = append(chosen, choose(item, choices[0], choices...))
	}
	return chosen
}

// is reports whether v is that word, in any letter case.
func (v value) is(word string) bool {
	text, _ := v.raw.(string)
	return strings.EqualFold(text, word)
}

func (v value) duration(fallback, least, most time.Duration) time.Duration {
	return parsed(v, fallback, func(s string) (time.Duration, error) {
		if _, err := strconv.ParseFloat(s, 64); err == nil {
			return 0, fmt.Errorf("%s has no unit; write it like %sms", s, s)
		}
		d, err := time.ParseDuration(strings.ToLower(strings.Join(strings.Fields(s), "")))
		switch {
		case err != nil:
			return 0, fmt.Errorf("%q is not a duration such as 3.3ms or 1s", s)
		case d < least || d > most:
			return 0, fmt.Errorf("%s is not from %v to %v", s, least, most)
		case d%time.Microsecond != 0:
			return 0, fmt.Errorf("%s is not a whole number of microseconds", s)
		}
		return d, nil
	})
}

// size reads a number of bytes with a unit. The limits are whole MiB.
func (v value) size(fallback, least, most int64) int64 {
	units := map[string]float64{"b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "k": 1 << 10, "m": 1 << 20, "g": 1 << 30}
	return parsed(v, fallback, func(s string) (int64, error) {
		number := strings.TrimRightFunc(s, unicode.IsLetter)
		n, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
		unit := units[strings.ToLower(s[len(number):])]
		switch {
		case err != nil || unit == 0:
			return 0, fmt.Errorf("%q is not a size such as 64MiB", s)
		case !(n*unit >= float64(least) && n*unit <= float64(most)):
			return 0, fmt.Errorf("%s is not from %dMiB to %dMiB", s, least>>20, most>>20)
		}
		return int64(n * unit), nil
	})
}

func parseUnicast(s string) (netip.Addr, error) {
	a, err := netip.ParseAddr(s)
	if err != nil || a.Zone() != "" || a.IsUnspecified() || a.IsMulticast() {
		return netip.Addr{}, fmt.Errorf("%q is not a unicast IP address", s)
	}
	return a.Unmap(), nil
}

// parseEndpoint reads IP or IP:PORT. In the first form the port is zero.
func parseEndpoint(s string) (netip.AddrPort, error) {
	endpoint, err := netip.ParseAddrPort(s)
	if a, bare := netip.ParseAddr(s); bare == nil {
		endpoint = netip.AddrPortFrom(a, 0)
	} else if err != nil || endpoint.Port() == 0 {
		return netip.AddrPort{}, fmt.Errorf("%q is not IP or IP:PORT", s)
	}
	if a := endpoint.Addr(); a.Zone() != "" || a.IsMulticast() {
		return netip.AddrPort{}, fmt.Errorf("%q has a zone or is multicast", s)
	}
	return netip.AddrPortFrom(endpoint.Addr().Unmap(), endpoint.Port()), nil
}

// prefix reads a prefix. An address without a length is a host prefix.
func (v value) prefix() netip.Prefix {
	return parsed(v, netip.Prefix{}, func(s string) (netip.Prefix, error) {
		if a, err := parseUnicast(s); err == nil {
			return netip.PrefixFrom(a, a.BitLen()), nil
		}
		p, err := netip.ParsePrefix(s)
		if err != nil {
			return p, fmt.Errorf("%q is not a prefix such as 192.0.2.0/24", s)
		}
		return p.Masked(), nil
	})
}

// fileName reads a file name. A relative one starts at the config's folder.
func (v value) fileName() string {
	name := v.textOr("")
	if name == "" || filepath.IsAbs(name) {
		return name
	}
	return filepath.Join(v.doc.dir, name)
}

// parseListenAddress reads IP:PORT, localhost:PORT, or :PORT for every address.
func parseListenAddress(s string) (netip.AddrPort, error) {
	text := strings.Replace(s, "localhost:", "127.0.0.1:", 1)
	if strings.HasPrefix(text, ":") {
		text = "[::]" + text
	}
	a, err := netip.ParseAddrPort(text)
	if err != nil || a.Port() == 0 {
		return a, fmt.Errorf("%q is not IP:PORT, such as 127.0.0.1:9884", s)
	}
	return a, nil
}
