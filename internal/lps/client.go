package lps

import (
	"bytes"
	"context"
	"crypto/subtle"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/bootproof/bootproof/internal/rules/bootorder"
)

// An App is a machine on a device, with the order that its controller gives it.
type App struct {
	ID    uuid.UUID
	Name  string
	Order bootorder.Order
}

// A Client is a device's side.
type Client struct {
	// URL is that of the endpoint.
	URL     string
	Token   string
	Format  Format
	Timeout time.Duration
	// Transport is nil for the network.
	Transport http.RoundTripper
	State     *State
	// Warn hears of entries that are skipped.
	Warn func(message string)
}

// Poll reports the apps' orders and takes on the server's answer. After an error the state is as it was.
func (c *Client) Poll(ctx context.Context, apps []App, device bootorder.Policy) error {
	before := maps.Clone(c.State.Orders)
	err := c.exchange(ctx, apps, device)
	if err == nil && !maps.Equal(before, c.State.Orders) {
		return c.exchange(ctx, apps, device) // the server is told at once what came of its answer
	}
	return err
}

func (c *Client) exchange(ctx context.Context, apps []App, device bootorder.Policy) error {
	report := Report{Apps: []AppInfo{}}
	for _, app := range apps {
		order, source := bootorder.Resolve(c.State.Orders[app.ID], app.Order, device)
		report.Apps = append(report.Apps, AppInfo{app.ID.String(), app.Name, OrderOf(order.Policy), Source(slices.Index(sources, source))})
	}
	status, config, err := c.post(ctx, &report)
	switch {
	case err != nil || status == http.StatusNoContent:
		return err
	case status == http.StatusNotFound:
		return c.State.Replace(nil)
	case !hasConfig(status):
		return fmt.Errorf("it answered %d %s", status, http.StatusText(status))
	case subtle.ConstantTimeCompare([]byte(config.Token), []byte(c.Token)) != 1:
		return errors.New("it answered with the wrong token")
	}
	orders := map[uuid.UUID]bootorder.Policy{}
	for i, entry := range config.Apps {
		if app, err := entry.match(apps); err != nil {
			c.Warn(fmt.Sprintf("the profile server's entry %d is skipped: %v", i+1, err))
		} else if orders[app.ID] = policies[entry.Order]; entry.Order == 0 {
			delete(orders, app.ID)
		}
	}
	return c.State.Replace(orders)
}

func (c *Client) post(ctx context.Context, report *Report) (status int, config Config, err error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, c.URL, bytes.NewReader(c.Format.marshal(report)))
	if err != nil {
		return 0, config, errors.New("its URL is malformed")
	}
	request.Header = http.Header{"Content-Type": {string(c.Format)}, "X-Request-Id": {uuid.NewString()}}
	client := http.Client{Transport: c.Transport, Timeout: c.Timeout, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	response, err := client.Do(request)
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		return 0, config, wrapped.Err
	} else if err != nil {
		return 0, config, err
	}
	defer response.Body.Close()
	if !hasConfig(response.StatusCode) {
		return response.StatusCode, config, nil
	}
	switch body, err := io.ReadAll(io.LimitReader(response.Body, maxMessage+1)); {
	case err != nil:
		return 0, config, err
	case len(body) > maxMessage:
		return 0, config, errors.New("its answer is over the limit of 1 MiB")
	case len(body) == 0:
	case mediaType(response.Header) != c.Format:
		return 0, config, fmt.Errorf("its answer is %.100q, not %s; see lps_format", mediaType(response.Header), c.Format)
	case c.Format.unmarshal(body, &config) != nil:
		return 0, config, errors.New("its answer is not an AppBootConfigList")
	}
	return response.StatusCode, config, nil
}

// match returns the first app that has all that the entry names it by.
func (e AppConfig) match(apps []App) (App, error) {
	id, err := uuid.Parse(e.ID)
	switch {
	case e.ID != "" && err != nil:
		return App{}, fmt.Errorf("its id %.50q is not a UUID", e.ID)
	case id == uuid.Nil && e.Name == "":
		return App{}, errors.New("it has no id and no name")
	case e.Order < 0 || int(e.Order) >= len(policies):
		return App{}, errors.New("its boot order is not known")
	}
	for _, app := range apps {
		if (id == uuid.Nil || id == app.ID) && (e.Name == "" || e.Name == app.Name) {
			return app, nil
		}
	}
	return App{}, fmt.Errorf("no machine has the id %q and the name %.100q", e.ID, e.Name)
}
