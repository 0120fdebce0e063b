package bootenv

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/url"
	"slices"
	"strings"
)

const reposParam = "package-repositories"

// A Repo is an item of the param package-repositories.
type Repo struct {
	Tag, Arch, URL, PackageType, RepoType, Distribution, BootLoc string
	OS, Components                                               []string
	InstallSource, SecuritySource                                bool

	context *Context
}

func (c *Context) repos(keep func(*Repo) bool) (repos []*Repo, err error) {
	if !c.ParamExists(reposParam) {
		return nil, nil
	}
	text, err := c.ParamAsJSON(reposParam)
	if err != nil {
		return nil, err
	}
	if err := json.Unmarshal([]byte(text), &repos); err != nil {
		return nil, fmt.Errorf("the param %q is not a list of repositories: %w", reposParam, err)
	}
	for _, r := range repos {
		// Lines and Install repeat these for each component.
		if r != nil && len(r.Components)*len(r.Tag+r.URL+r.Distribution) > maxValue {
			return nil, errValue
		}
	}
	return slices.DeleteFunc(repos, func(r *Repo) bool {
		if r != nil {
			r.context = c
		}
		return r == nil || !keep(r)
	}), nil
}

// Repos returns those with any of the tags.
func (c *Context) Repos(tags ...string) ([]*Repo, error) {
	return c.repos(func(r *Repo) bool { return slices.Contains(tags, r.Tag) })
}

// localRepo returns the ISO as a repository, or nil if it is not served or cannot be one.
func (c *Context) localRepo() *Repo {
	inMedia, env := c.request.InMedia, c.Env
	r := &Repo{Tag: env.Name, InstallSource: true, OS: []string{env.OS.Name}, URL: c.ProvisionerURL() + env.Dir(env.arch), context: c}
	if inMedia == nil || env.Kernel() == "" || !inMedia(env.Kernel()) || r.style() == "apt" && !inMedia("dists/stable/Release") {
		return nil
	}
	if r.style() == "apt" {
		r.Distribution, r.Components = "stable", []string{"main", "restricted"}
	}
	return r
}

// MachineRepos returns those for the machine's OS and architecture. The ISO takes the place of any other install source.
func (c *Context) MachineRepos() ([]*Repo, error) {
	local := c.localRepo()
	repos, err := c.repos(func(r *Repo) bool {
		suits := Canonical(r.Arch) == Canonical(c.Env.arch) || r.Arch == "any" && !r.InstallSource
		return suits && slices.Contains(r.OS, c.Env.OS.Name) && (local == nil || !r.InstallSource)
	})
	if local != nil && local.style() != "apt" {
		repos = append([]*Repo{local}, repos...)
	}
	return repos, err
}

// InstallRepos returns the install source, if there is one, and after it any security source.
func (c *Context) InstallRepos() (chosen []*Repo, err error) {
	repos, err := c.MachineRepos()
	if local := c.localRepo(); local != nil {
		repos = append([]*Repo{local}, repos...)
	}
	if i := slices.IndexFunc(repos, func(r *Repo) bool { return r.InstallSource }); i >= 0 {
		chosen = append(chosen, repos[i])
		if i := slices.IndexFunc(repos, func(r *Repo) bool { return r.SecuritySource }); i >= 0 {
			chosen = append(chosen, repos[i])
		}
	}
	return chosen, err
}

// InstallUrl is that of the install source.
func (e EnvContext) InstallUrl() (string, error) {
	repos, err := e.context.InstallRepos()
	if len(repos) == 0 {
		return "", cmp.Or(err, fmt.Errorf("there is no install repository for %s on %s: supply its ISO, or add an installSource to the param %q",
			e.OS.Name, e.arch, reposParam))
	}
	return repos[0].URL, nil
}

func (r *Repo) distribution() string { return strings.Split(r.Target(), "-")[0] }

func (r *Repo) style() string {
	styles := map[string]string{"rhel": "yum", "debian": "apt"}
	return cmp.Or(r.RepoType, styles[OS{Name: r.Target()}.FamilyType()], styles[r.context.Env.OS.FamilyType()])
}

// Target is the name of the OS.
func (r *Repo) Target() string { return r.context.Env.OS.Name }

// R is the template's dot.
func (r *Repo) R() *Context { return r.context }

// JoinedComponents has spaces between them.
func (r *Repo) JoinedComponents() string { return strings.Join(r.Components, " ") }

// UrlFor is where a component is.
func (r *Repo) UrlFor(component string) string {
	switch {
	case r.InstallSource || r.Distribution == "" || component == "":
	case r.distribution() == "centos":
		return strings.Join([]string{r.URL, r.Distribution, component, "$basearch"}, "/")
	case r.distribution() == "scientificlinux":
		return strings.Join([]string{r.URL, r.Distribution, "$basearch", component}, "/")
	}
	return r.URL
}

// parts calls add with the name and URL of each part that yum knows apart.
func (r *Repo) parts(add func(name, component, url string)) {
	if len(r.Components) == 0 {
		add(r.Tag, "", r.URL)
	}
	for _, component := range r.Components {
		add(r.Tag+"-"+component, component, r.UrlFor(component))
	}
}

func (r *Repo) unknownStyle() error {
	return fmt.Errorf("the repository %q for %s is neither yum nor apt; give it a repoType", r.Tag, r.Target())
}

// Install returns lines for a kickstart or a preseed file.
func (r *Repo) Install() (text string, err error) {
	u, err := url.Parse(r.URL)
	proxy := ""
	if servers, _ := r.context.Param("proxy-servers"); servers != nil {
		if list, _ := servers.([]Value); len(list) > 0 {
			proxy = fmt.Sprintf(` --proxy="%v"`, list[0])
		}
	}
	const kickstart = "repo --name=%q --baseurl=%s --cost=%d%s\n"
	switch style := r.style(); {
	case err != nil:
		return "", err
	case style == "yum" && r.InstallSource:
		return fmt.Sprintf("install\nurl --url %s\n"+kickstart, r.URL, r.Tag, r.URL, 100, proxy), nil
	case style == "yum":
		r.parts(func(name, _, url string) { text += fmt.Sprintf(kickstart, name, url, 200, proxy) })
		return text, nil
	case style != "apt":
		return "", r.unknownStyle()
	case r.InstallSource:
		return preseed("mirror/protocol", u.Scheme) + preseed("mirror/http/hostname", u.Host) + preseed("mirror/http/directory", u.Path), nil
	case r.context.Env.OS.Family == "debian":
		return preseed("apt-setup/security_host", r.URL), nil
	}
	return preseed("apt-setup/security_host", u.Host) + preseed("apt-setup/security_path", u.Path), nil
}

func preseed(question, answer string) string { return "d-i " + question + " string " + answer + "\n" }

// Lines returns the repository as the package manager's own files have it.
func (r *Repo) Lines() (text string, err error) {
	switch r.style() {
	case "apt":
		return fmt.Sprintf("deb %s %s %s\n", r.URL, r.Distribution, r.JoinedComponents()), nil
	case "yum":
		r.parts(func(name, component, url string) {
			title := r.Tag + " - " + component
			if component == "" {
				title = r.Target() + " - " + r.Tag
			}
			text += fmt.Sprintf("\n[%s]\nname=%s\nbaseurl=%s\ngpgcheck=0\n", name, title, url)
		})
		return text, nil
	}
	return "", r.unknownStyle()
}
