package specs

// A Login is how the steps of a test get into a machine.
type Login struct{ User, Password string }

func (m *Machine) decodeLogin(b *body) {
	b.readOptional("login", func(b *body) {
		m.Login = &Login{User: need(b, "user", asLine), Password: get(b, "password", asLine, "")}
	})
}
