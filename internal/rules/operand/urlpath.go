package operand

import (
	"errors"
	"net/url"
	"strings"
)

// URLPath refuses what is not the path of a request, with or without a query.
func URLPath(path string) error {
	if _, err := url.ParseRequestURI(path); err != nil || !strings.HasPrefix(path, "/") || strings.Contains(path, " ") {
		return errors.New(`want a path like "/status?full=1", in which a space is %20`)
	}
	return nil
}
