"""The page's screens, in the menu's order. A new one is a module here, a template and its texts."""

from edge.web.views import comfort, earnings, now, price

SCREENS = (now.SCREEN, price.SCREEN, price.CUSTOM, price.PREVIEW, comfort.SCREEN, earnings.SCREEN)
