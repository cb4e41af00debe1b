package config

// LDP says how to follow FRR's ldpd.
type LDP struct{}

func (c *Config) readLDP(v value) *LDP {
	if v.set {
		v.fail(notYet)
	}
	return nil
}
