package path

// Maintenance is what an operator has done to take a path out of service. It belongs to
// the path's name, so it outlasts a change that replaces the path. The store holds its JSON.
type Maintenance struct {
	// Disabled keeps the path's sessions in AdminDown.
	Disabled bool `json:"disabled"`
	Locked   bool `json:"locked"`
}
