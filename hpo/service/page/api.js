// Calls to the service. The token is kept for this tab alone. A cookie would also go to every
// other port of the machine, and with other sites' requests.

export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const hasToken = () => sessionStorage.getItem("token") !== null;
export const setToken = (token) => sessionStorage.setItem("token", token);
export const forgetToken = () => sessionStorage.removeItem("token");

async function call(path, { type, ...options } = {}) {
  const token = sessionStorage.getItem("token");
  if (!/^[ -~]+$/.test(token)) throw new Refusal(401, "No header can carry this token.");
  const headers = { Authorization: `Bearer ${token}`, ...(type && { "Content-Type": type }) };
  const response = await fetch(`/api/runs${path}`, { ...options, headers });
  if (response.ok) return response.json();
  const problem = await response.json().catch(() => ({}));
  throw new Refusal(response.status, problem.detail ?? `The service answered ${response.status}.`);
}

const route = (...parts) => parts.map((part) => `/${encodeURIComponent(part)}`).join("");

export const listRuns = () => call("");
export const getRun = (run) => call(route(run));
export const act = (run, action) => call(route(run, action), { method: "POST" });

export function submit(name, study) {
  const query = name ? `?${new URLSearchParams({ name })}` : "";
  return call(query, { method: "POST", type: "application/yaml", body: study });
}

export function predict(run, search, request) {
  const options = { method: "POST", type: "application/json", body: JSON.stringify(request) };
  return call(route(run, "searches", search, "predictions"), options);
}
