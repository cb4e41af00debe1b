package config

func (c *Config) readPeers(v value) {
	if len(v.list()) > 0 {
		v.fail(notYet)
	}
}
